package limittest

import (
	"context"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/freshet-go/freshet/core"
)

// A tappedStore remembers the last record that it passed to a store.
type tappedStore struct {
	core.Store
	last core.Record
}

func (s *tappedStore) Set(ctx context.Context, records []core.Record) error {
	s.last = records[len(records)-1]
	return s.Store.Set(ctx, records)
}

func uvarint(n uint64) []byte { return binary.AppendUvarint(nil, n) }

// The layout of an entry in format 1.
const (
	flagsAt        = 6
	fixedPart      = 23
	flagCompressed = 1
)

// forged returns an entry's record with other flags and another end, after its
// lifetimes, and with a checksum that fits.
func forged(r core.Record, flags byte, end ...[]byte) core.Record {
	r.Value = slices.Concat(r.Value[:fixedPart], uvarint(0), uvarint(0), slices.Concat(end...))
	r.Value[flagsAt] = flags
	sum := crc32.Checksum(append([]byte(r.Key), r.Value[flagsAt:]...), crc32.MakeTable(crc32.Castagnoli))
	binary.BigEndian.PutUint32(r.Value[2:], sum)
	return r
}

func TestStoredEntries(t *testing.T) {
	backend := newRedis(t)
	store := &tappedStore{Store: backend}
	cache := define(hubWith(t, core.Config{Store: store, Log: backend, Timeout: patience}), "lists", func(context.Context) ([]string, error) {
		return []string{"loaded"}, nil
	})
	must(cache.Get(t.Context(), "k"))
	genuine := store.last
	size, width := binary.Uvarint(genuine.Value[fixedPart+2:])
	texts, body := genuine.Value[fixedPart+2:][:width+int(size)], genuine.Value[fixedPart+2+width+int(size):]
	read := func(t *testing.T, r core.Record) (bad uint64) {
		check(backend.Set(t.Context(), []core.Record{r}))
		before := cache.Stats().BadEntries
		if got := must(cache.Get(t.Context(), "k")); !slices.Equal(got, []string{"loaded"}) {
			t.Errorf("got %.40q", got)
		}
		return cache.Stats().BadEntries - before
	}
	if read(t, forged(genuine, 0, texts, body)) != 0 {
		t.Fatal("a forgery that changes nothing is refused, so the others prove nothing")
	}

	bomb := must(zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1))).EncodeAll(make([]byte, mib), nil)
	bomb = slices.Repeat(bomb, 1024)
	// A zstd frame with no size, that asks for a window of 512 MiB and repeats a byte.
	window := slices.Concat([]byte{0x28, 0xb5, 0x2f, 0xfd, 0, 19 << 3}, slices.Repeat([]byte{2, 0, 0x10, 'x'}, 8191), []byte{3, 0, 0x10, 'x'})
	for name, r := range map[string]core.Record{
		"a gigabyte of zstd that says so":     forged(genuine, flagCompressed, texts, uvarint(1024*mib), bomb),
		"a gigabyte of zstd that says 8 MiB":  forged(genuine, flagCompressed, texts, uvarint(8*mib), bomb),
		"a gigabyte of zstd in a wide window": forged(genuine, flagCompressed, texts, uvarint(mib), window),
		"the stated size of its tags":         forged(genuine, 0, uvarint(1<<40), body),
		"a million tags":                      forged(genuine, 0, uvarint(3*mib+2), make([]byte, 3*mib+2), body),
		"the stated length of a list":         forged(genuine, 0, texts, uvarint(1<<40)),
		"the stated length of a string":       forged(genuine, 0, texts, uvarint(2), uvarint(1<<40)),
	} {
		capped(t, name, func(t *testing.T) {
			if read(t, r) == 0 {
				t.Error("it was not counted as a bad entry")
			}
		})
	}
}

type chain struct{ Next *chain }

func TestValuesForTheStore(t *testing.T) {
	backend := newRedis(t)
	hub := hubWith(t, core.Config{Store: backend, Log: backend, MaxValueBytes: 64 << 10, Timeout: patience})
	texts := define(hub, "texts", func(context.Context) (string, error) { return huge, nil })
	refused(t, "one to set", "MaxValueBytes", func() error { return texts.Set(t.Context(), "k", huge) })
	capped(t, "a loaded one is returned, and not stored", func(t *testing.T) {
		got := must(texts.Get(t.Context(), "k"))
		if stored := must(hub.Inspect(t.Context(), "texts", "k")).Store; got != huge || stored != nil || texts.Stats().BadEntries == 0 {
			t.Errorf("got %d bytes, with %+v", len(got), texts.Stats())
		}
	})

	chains := define(hub, "chains", func(context.Context) (*chain, error) { return nil, core.ErrNotFound })
	links, ring := make([]chain, 1_000_000), &chain{}
	for i := range links[1:] {
		links[i].Next = &links[i+1]
	}
	ring.Next = ring
	refused(t, "depth", "deep", func() error { return chains.Set(t.Context(), "k", &links[0]) })
	refused(t, "a cycle", "cycl", func() error { return chains.Set(t.Context(), "k", ring) })
}
