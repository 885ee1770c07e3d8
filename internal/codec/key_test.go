package codec_test

import (
	"errors"
	"math"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/freshet-go/freshet/internal/codec"
)

func keyText[K comparable](t fataler, key K) string {
	t.Helper()
	appendKey, err := codec.KeyFor[K]()
	if err != nil {
		t.Fatalf("KeyFor: %v", err)
	}
	return string(appendKey(nil, key))
}

// keysAgree requires equal encodings of equal keys, and of others that neither is
// a prefix of the other.
func keysAgree[K comparable](t fataler, keys ...K) {
	t.Helper()
	for _, a := range keys {
		for _, b := range keys {
			if x, y := keyText(t, a), keyText(t, b); strings.HasPrefix(x, y) != (a == b) {
				t.Fatalf("%#v encodes as %q, and %#v as %q", a, x, b, y)
			}
		}
	}
}

func TestKeysEncodeEquallyOnlyIfEqual(t *testing.T) {
	type key struct {
		a, b string
		on   bool
		n    [2]int16
		f    float32
	}
	text := rapid.SampledFrom([]string{"", "a", "\x01a", "\x00", "a:"})
	gen := rapid.Custom(func(t *rapid.T) key {
		return key{
			text.Draw(t, "a"), text.Draw(t, "b"), rapid.Bool().Draw(t, "on"),
			[2]int16{0, rapid.Int16Range(63, 64).Draw(t, "n")},
			rapid.SampledFrom([]float32{0, float32(math.Copysign(0, -1)), 1}).Draw(t, "f"),
		}
	})
	rapid.Check(t, func(t *rapid.T) { keysAgree(t, rapid.SliceOfN(gen, 8, 8).Draw(t, "keys")...) })

	keysAgree(t, "", "a", "ab", "\xff")
	keysAgree(t, 0, -1, 1, 1<<30)
	keysAgree[int32](t, 0, -1, 1<<30)
	keysAgree[int64](t, 0, 1<<40, math.MinInt64)
	keysAgree[uint](t, 0, 1<<31)
	keysAgree[uint16](t, 0, 256)
	keysAgree[uint32](t, 0, 1<<31)
	keysAgree[uint64](t, 0, 1<<63)
	keysAgree[int8](t, 0, -1)
	keysAgree(t, 0, 1, 1i, complex(math.Copysign(0, -1), 0))
	keysAgree(t, [16]byte{}, [16]byte{15: 1})
	keysAgree(t, rounder{1.1}, rounder{1.2})
	at := time.Unix(1e9, 0).UTC()
	keysAgree(t, time.Time{}, at, at.Add(1), at.AddDate(20_000, 0, 0), at.In(time.FixedZone("", 3600)))
	type peer struct {
		addr netip.Addr
		port uint16
	}
	keysAgree(t, peer{}, peer{netip.MustParseAddr("::"), 0}, peer{netip.MustParseAddr("0.0.0.0"), 0},
		peer{netip.MustParseAddr("::%a"), 0}, peer{netip.MustParseAddr("::%a"), 0}, peer{netip.MustParseAddr("::"), 1})
}

type unmarshalable struct{ p *int }

func (unmarshalable) MarshalText() ([]byte, error) { return nil, errors.ErrUnsupported }

func TestKeysThatFailToMarshalStayDistinct(t *testing.T) {
	keysAgree(t, unmarshalable{}, unmarshalable{new(1)}, unmarshalable{new(2)})
}

func TestPromotedMarshalerDoesNotHideKeyFields(t *testing.T) {
	type key struct {
		netip.Addr
		user string
	}
	keysAgree(t, key{netip.IPv6Loopback(), "a"}, key{netip.IPv6Loopback(), "b"})
}

func TestKeysWithNoStableEncodingAreRefusedByPath(t *testing.T) {
	type filter struct{ Limits [2]struct{ Max *int } }
	_, err := codec.KeyFor[filter]()
	wantError(t, err, "filter.Limits[].Max", "ptr")
	_, err = codec.KeyFor[any]()
	wantError(t, err, "interface")
	_, err = codec.KeyFor[chan int]()
	wantError(t, err, "chan")
	_, err = codec.KeyFor[*time.Time]()
	wantError(t, err, "ptr")
}

func keyAllocations[K comparable](t *testing.T, key K) float64 {
	appendKey, err := codec.KeyFor[K]()
	if err != nil {
		t.Fatal(err)
	}
	buf := make([]byte, 0, 64)
	return testing.AllocsPerRun(100, func() { appendKey(buf, key) })
}

func TestPlainKeysDoNotAllocate(t *testing.T) {
	type pair struct {
		name string
		id   int
	}
	if s, i, p := keyAllocations(t, "key"), keyAllocations(t, 1000), keyAllocations(t, pair{"a", 1}); s+i+p > 0 {
		t.Errorf("allocations: string %v, int %v, struct %v", s, i, p)
	}
}
