package codec_test

import (
	"bytes"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"net/netip"
	"net/url"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/freshet-go/freshet/internal/codec"
)

type fataler interface {
	Helper()
	Fatalf(string, ...any)
}

func codecFor[V any](t fataler) *codec.Codec[V] {
	t.Helper()
	c, err := codec.For[V]()
	if err != nil {
		t.Fatalf("For: %v", err)
	}
	return c
}

func encode[V any](t fataler, v V) []byte {
	t.Helper()
	data, err := codecFor[V](t).Append(nil, v)
	if err != nil {
		t.Fatalf("Append: %v", err)
	}
	return data
}

// roundTrip spoils the encoded bytes before it returns, to expose aliasing.
func roundTrip[V any](t fataler, v V) V {
	t.Helper()
	data := encode(t, v)
	got, err := codecFor[V](t).Decode(data)
	if err != nil {
		t.Fatalf("Decode: %v", err)
	}
	clear(data)
	return got
}

func survives[V any](t fataler, values ...V) {
	t.Helper()
	for _, v := range values {
		if got := roundTrip(t, v); !reflect.DeepEqual(got, v) {
			t.Fatalf("got %#v, want %#v", got, v)
		}
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error %v, want one with %q", err, part)
		}
	}
}

func refusal[V any]() error {
	_, err := codec.For[V]()
	return err
}

func TestNilStaysApartFromEmpty(t *testing.T) {
	survives(t, nil, []int{}, []int{0})
	survives(t, nil, []byte{}, []byte{0})
	survives(t, nil, map[string][]int{}, map[string][]int{"": nil, "a": {}, "b": {1}})
	survives(t, nil, new((*int)(nil)), new(new(0)))
	survives(t, nil, []struct{}{}, make([]struct{}, 300))
	survives(t, nil, new(struct{}))
	survives(t, [0]int{})
	survives(t, map[struct{}][0]string{{}: {}})
}

func TestNumbersAndTextAreExact(t *testing.T) {
	survives[int64](t, math.MinInt64, 1<<53+1, math.MaxInt64)
	survives[uint64](t, math.MaxUint64)
	survives(t, "", "\xff\x00\xc3", strings.Repeat("long", 1000))
	for _, bits := range []uint64{1 << 63, 0x7ff8000000000123, math.Float64bits(math.Inf(-1))} {
		if got := math.Float64bits(roundTrip(t, math.Float64frombits(bits))); got != bits {
			t.Errorf("float %#x came back as %#x", bits, got)
		}
	}
}

func TestTagsAndEmbeddingLoseNothing(t *testing.T) {
	type base struct{ ID int }
	type audit struct{ ID string }
	type row struct {
		base
		*audit
		time.Time
		_      int
		noCopy struct{}
		Secret string `json:"-"`
	}
	survives(t, row{}, row{base: base{1}, audit: &audit{"x"}, Time: time.Unix(5, 0).UTC(), Secret: "s", noCopy: struct{}{}})
}

func TestTimesKeepTheirZones(t *testing.T) {
	paris, err := time.LoadLocation("Europe/Paris")
	if err != nil {
		t.Fatal(err)
	}
	winter := time.Date(2024, 1, 15, 12, 0, 0, 123456789, time.UTC)
	for _, want := range []time.Time{
		{}, winter, winter.Local(), winter.In(paris), winter.AddDate(20_000, 0, 0), winter.AddDate(-3000, 0, 0),
		winter.In(time.FixedZone("", 5*3600+45*60+1)), winter.In(time.FixedZone("CET", 3600)),
	} {
		got := roundTrip(t, want)
		// Half a year on, a location and a fixed zone of the same name part ways.
		if got.String() != want.String() || got.Location().String() != want.Location().String() ||
			got.AddDate(0, 6, 0).String() != want.AddDate(0, 6, 0).String() {
			t.Errorf("got %v in %v, want %v in %v", got, got.Location(), want, want.Location())
		}
	}
	type date time.Time
	survives(t, date{}, date(winter))

	unknown := bytes.Replace(encode(t, winter.In(paris)), []byte("Paris"), []byte("Pxris"), 1)
	got, err := codecFor[time.Time](t).Decode(unknown)
	if err != nil || got.String() != winter.In(paris).String() {
		t.Errorf("in an unknown location: got %v, %v", got, err)
	}
}

func TestOpaqueTypesUseTheirMarshalers(t *testing.T) {
	survives(t, netip.Addr{}, netip.MustParseAddr("fe80::1%eth0"))
	survives(t, nil, new(big.Int), new(big.Int).Lsh(big.NewInt(-3), 200))
	survives(t, url.URL{Scheme: "https", User: url.UserPassword("a", "b"), Host: "example.com"})
	survives(t, sql.Null[time.Time]{}, sql.Null[time.Time]{Valid: true})
	survives(t, keeper{[]byte("kept")})
	survives(t, overrider{time.Unix(7, 0).UTC(), "note"})
}

// A keeper's unmarshaler keeps the bytes that it is given.
type keeper struct{ b []byte }

func (k keeper) MarshalBinary() ([]byte, error) {
	if string(k.b) == "fail" {
		return nil, errors.ErrUnsupported
	}
	return k.b, nil
}

func (k *keeper) UnmarshalBinary(b []byte) error {
	if string(b) == "panic" {
		panic("bad bytes")
	}
	k.b = b
	return nil
}

// An overrider has JSON methods of its own, and the other three pairs by promotion.
type overrider struct {
	time.Time
	note string
}

func (o overrider) MarshalJSON() ([]byte, error) { return json.Marshal([]any{o.Time, o.note}) }

func (o *overrider) UnmarshalJSON(b []byte) error {
	return json.Unmarshal(b, &[]any{&o.Time, &o.note})
}

// A rounder's marshaler is for display.
type rounder struct{ F float64 }

func (r rounder) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%.0f", r.F), nil }

func (r *rounder) UnmarshalText(b []byte) error { return json.Unmarshal(b, &r.F) }

func TestFieldsComeBeforeALossyMarshaler(t *testing.T) { survives(t, rounder{1.25}) }

func TestMarshalerFailuresAreErrors(t *testing.T) {
	c := codecFor[keeper](t)
	if out, err := c.Append([]byte("head"), keeper{[]byte("fail")}); !errors.Is(err, errors.ErrUnsupported) || string(out) != "head" {
		t.Errorf("got %q, %v", out, err)
	}
	_, err := c.Decode(encode(t, keeper{[]byte("panic")}))
	wantError(t, err, "bad bytes")
}

func TestTypesThatWouldLoseDataAreRefusedByPath(t *testing.T) {
	type line struct{ price int }
	type order struct{ Lines map[string][]*line }
	type stamped struct {
		time.Time
		note string
	}
	_, _ = line{price: 1}, stamped{note: ""}
	wantError(t, refusal[order](), "order.Lines[][].price", "export it")
	wantError(t, refusal[stamped](), "stamped.note")
	wantError(t, refusal[struct{ Done chan int }](), ".Done is a chan")
	wantError(t, refusal[[]func()](), "is a func")
	wantError(t, refusal[struct{ sync.Mutex }](), ".Mutex.")
}

func TestInterfacesKeepTheirDynamicTypes(t *testing.T) {
	survives[any](t, nil, true, 1, int8(1), uint64(1), float32(1), 1.0, 1i, "1", []byte("1"), json.Number("1"),
		json.RawMessage("1"), time.Second, time.Unix(1, 0).UTC(), []string(nil), []any{}, map[string]any(nil),
		map[string]any{"a": []any{nil, map[string]any{"b": 2}}})
	survives[fmt.Stringer](t, nil, time.Second)

	_, err := codecFor[[]any](t).Append(nil, []any{rounder{}})
	wantError(t, err, "codec_test.rounder", "concrete type")
	_, err = codecFor[fmt.Stringer](t).Decode(encode[any](t, 1))
	wantError(t, err, "malformed")
}

type list struct{ Next *list }

func chain(n int) (l *list) {
	for range n {
		l = &list{l}
	}
	return l
}

func TestCyclesAndGreatDepthAreErrors(t *testing.T) {
	survives(t, chain(10_000))
	shared := chain(100)
	survives(t, []*list{shared, shared})

	_, err := codecFor[*list](t).Append(nil, chain(10_001))
	wantError(t, err, "deep")
	_, err = codecFor[*list](t).Decode(bytes.Repeat([]byte{2}, 1<<20))
	wantError(t, err, "deep")

	ring := new(list)
	ring.Next = ring
	_, err = codecFor[*list](t).Append(nil, ring)
	wantError(t, err, "cyclic")
	m, s := map[string]any{}, []any{nil}
	m["self"], s[0] = m, s
	for _, v := range []any{m, s} {
		_, err = codecFor[any](t).Append(nil, v)
		wantError(t, err, "cyclic")
	}
}

func TestClaimedLengthsCannotExhaustMemory(t *testing.T) {
	type nest []nest
	// At each of 5,000 levels, a slice claims 5,000 elements.
	data := bytes.Repeat([]byte{0x89, 0x27}, 5000)
	c := codecFor[nest](t)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := c.Decode(data)
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; err == nil || used > 100*uint64(len(data)) {
		t.Errorf("%d bytes made Decode allocate %d; error: %v", len(data), used, err)
	}
}

func TestOutOfRangeAndTrailingBytesAreErrors(t *testing.T) {
	_, err := codecFor[int8](t).Decode(encode(t, 128))
	wantError(t, err, "malformed")
	_, err = codecFor[bool](t).Decode([]byte{2})
	wantError(t, err, "malformed")
	_, err = codecFor[bool](t).Decode([]byte{1, 0})
	wantError(t, err, "follow")
	_, err = codecFor[map[any]bool](t).Decode(append(append([]byte{2}, encode[any](t, []any{})...), 1))
	wantError(t, err, "unhashable")
}

// A failure here means that stored entries would be misread: raise formatVersion.
func TestStoredFormatIsFixed(t *testing.T) {
	type album struct {
		ID    int
		Title string `json:"title"`
		Price *float32
		Extra any
		At    time.Time
	}
	got := fmt.Sprintf("%x %x", codec.Fingerprint(reflect.TypeFor[album]()),
		encode(t, album{-2, "é", new(float32(1)), []string{"a"}, time.Unix(1, 2).In(time.FixedZone("Z", 3))}))
	if want := "f5550445a89eeb8c 0302c3a9020000803f18020161020201015a06"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestFingerprintFollowsShapeNotName(t *testing.T) {
	type tree struct{ Kids []tree }
	type renamed struct{ Kids []renamed }
	if codec.Fingerprint(reflect.TypeFor[tree]()) != codec.Fingerprint(reflect.TypeFor[renamed]()) {
		t.Error("renaming a type changed its fingerprint")
	}
	seen := map[uint64]any{}
	for _, v := range []any{
		0, int64(0), uint(0), "", []int{}, [1]int{}, [2]int{}, new(0), map[int]string{}, map[string]int{}, []any{},
		struct{ A, B int }{}, struct{ B, A int }{}, struct{ A int }{}, struct{ a int }{1}, struct{ A *int }{},
		struct {
			A int `json:"a"`
		}{},
		struct{ F float64 }{}, rounder{}, keeper{}, netip.Addr{}, netip.Prefix{}, time.Time{}, tree{}, list{},
		make(chan int), func() {},
	} {
		f := codec.Fingerprint(reflect.TypeOf(v))
		if other, ok := seen[f]; ok {
			t.Errorf("%T and %T have one fingerprint", v, other)
		}
		seen[f] = v
	}
}
