package codec_test

import (
	"encoding/json"
	"flag"
	"math/big"
	"net/netip"
	"os"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil { // the command line overrides it
		panic(err)
	}
	os.Exit(m.Run())
}

type plain struct {
	B       bool
	I       int
	I8      int8
	I16     int16
	I32     int32
	U8      uint8
	U16     uint16
	U32     uint32
	U64     uint64
	F32     float32
	F64     float64
	S       string
	Bytes   []byte
	Digest  [4]byte
	Pairs   [2][]string
	Pointer **int
	Nested  map[int16]map[string]*struct{ A, B string }
}

func TestAnyValueSurvives(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) { survives(t, rapid.Make[plain]().Draw(t, "value")) })
}

func TestStringsOfAnyLengthsSurvive(t *testing.T) {
	text := rapid.Custom(func(t *rapid.T) string {
		b := make([]byte, rapid.IntRange(0, 1200).Draw(t, "length"))
		for i := range b {
			b[i] = byte(i + len(b))
		}
		return string(b)
	})
	rapid.Check(t, func(t *rapid.T) { survives(t, rapid.SliceOf(text).Draw(t, "strings")) })
}

func TestTruncatedDataGivesTheZeroValue(t *testing.T) {
	c := codecFor[rich](t)
	data := encode(t, sample())
	for n := range data {
		if got, err := c.Decode(data[:n]); err == nil || !reflect.ValueOf(got).IsZero() {
			t.Fatalf("%d of %d bytes: got %+v, %v", n, len(data), got, err)
		}
	}
}

type rich struct {
	Plain plain
	C     complex128
	At    []time.Time
	Addr  netip.Addr
	Big   *big.Int
	Any   any
	Keys  map[any]struct{}
	Kids  []rich
}

func sample() rich {
	tokyo, _ := time.LoadLocation("Asia/Tokyo")
	at := time.Unix(1e9, 5)
	return rich{
		Plain: plain{S: "text", Bytes: []byte{1}, Pointer: new(new(3))},
		At:    []time.Time{at, at.UTC(), at.In(tokyo), at.In(time.FixedZone("X", 60))},
		Addr:  netip.MustParseAddr("192.0.2.1"),
		Big:   big.NewInt(1 << 60),
		Any:   map[string]any{"a": []any{1.5, "b", nil}},
		Keys:  map[any]struct{}{1: {}},
		Kids:  []rich{{C: 2i}},
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(encode(f, sample()))
	f.Add(encode(f, rich{}))
	c := codecFor[rich](f)
	f.Fuzz(func(t *testing.T, data []byte) {
		v, err := c.Decode(data)
		if err != nil {
			if !reflect.ValueOf(v).IsZero() {
				t.Fatalf("a half-filled value came with %v", err)
			}
			return
		}
		// NaNs and the order of maps rule out comparing the values or the bytes.
		first, err := c.Append(nil, v)
		if err != nil {
			t.Fatal(err)
		}
		if second := encode(t, roundTrip(t, v)); len(first) != len(second) {
			t.Fatalf("a decoded value encodes as %x, and then as %x", first, second)
		}
	})
}

func BenchmarkDecode(b *testing.B) {
	type track struct {
		ID             int64
		Name, Composer string
		Price          float64
		Added          time.Time
	}
	tracks := make([]track, 12)
	for i := range tracks {
		tracks[i] = track{int64(1000 + i), "The name of a track", "Somebody", 0.99, time.Unix(1e9, 0).UTC()}
	}
	b.Run("codec", func(b *testing.B) {
		c, data := codecFor[[]track](b), encode(b, tracks)
		for b.Loop() {
			if got, err := c.Decode(data); err != nil || got[11] != tracks[11] {
				b.Fatal(got, err)
			}
		}
	})
	b.Run("json", func(b *testing.B) {
		data, _ := json.Marshal(tracks)
		for b.Loop() {
			var got []track
			if err := json.Unmarshal(data, &got); err != nil || got[11] != tracks[11] {
				b.Fatal(got, err)
			}
		}
	})
}
