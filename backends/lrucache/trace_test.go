package lrucache_test

import (
	"compress/gzip"
	"encoding/binary"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/freshet-go/freshet/backends/lrucache"
	"github.com/freshet-go/freshet/internal/testenv"
)

type sized int64

func (s sized) Size() int64 { return int64(s) }

func TestEvictsTheLeastRecentlyUsed(t *testing.T) {
	lru, err := lrucache.New(lrucache.Options{MaxBytes: 40})
	if err != nil {
		t.Fatal(err)
	}
	for key := range uint64(4) {
		lru.Set(key, sized(10))
	}
	lru.Get(0)
	lru.Set(1, sized(10))
	for range lru.Items() {
		continue // not a use
	}
	lru.Set(4, sized(20))
	for key, want := range []bool{true, true, false, false, true} {
		if _, ok := lru.Get(uint64(key)); ok != want {
			t.Errorf("key %d held: %t", key, ok)
		}
	}
}

func TestHitCountsMatchAnExactLRUOnTraces(t *testing.T) {
	for name, want := range map[string]int{"orm-busy": 3_938_943, "web07": 38_368} {
		trace := readTrace(t, name)
		lru, err := lrucache.New(lrucache.Options{MaxEntries: 1000})
		if err != nil {
			t.Fatal(err)
		}
		hits := 0
		for ; len(trace) > 0; trace = trace[4:] {
			key := uint64(binary.BigEndian.Uint32(trace))
			if _, ok := lru.Get(key); ok {
				hits++
			} else {
				lru.Set(key, sized(1))
			}
		}
		if hits != want {
			t.Errorf("%s: %d hits, want %d", name, hits, want)
		}
	}
}

func readTrace(t *testing.T, name string) []byte {
	f, err := os.Open(filepath.Join(testenv.Data(t), "traces", name+".i32.gz"))
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	r, err := gzip.NewReader(f)
	if err != nil {
		t.Fatal(err)
	}
	trace, err := io.ReadAll(r)
	if err != nil {
		t.Fatal(err)
	}
	return trace
}
