package main

import (
	"context"
	"runtime"
	"time"

	"github.com/freshet-go/freshet/backends/lrucache"
	"github.com/freshet-go/freshet/backends/ristrettocache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/strategies/ttl"
	"github.com/freshet-go/freshet/strategies/versioned"
)

// These rows fill a local tier, with and without freshet, and give the heap that
// each entry takes beyond its key's text and its value. The times are of hits.
func init() {
	register(row{name: "memory-otter", setup: memoryOf(newOtter, bareOtter)})
	register(row{name: "memory-ristretto", setup: memoryOf(newRistretto, bareRistretto)})
	register(row{name: "memory-lru", setup: memoryOf(newLRU, bareLRU)})
}

const (
	memoryEntries = 100_000
	// maxOverhead is the most bytes that an entry may add, with up to one tag of its own.
	maxOverhead = 200
)

// A shelf is any cache: it keeps a value, and finds it again.
type shelf struct {
	put func(key string, value *album)
	get func(key string) (*album, error)
}

func memoryOf(newLocal func(testenv.T, int) core.Local, newBare func(testenv.T, int) shelf) func(testenv.T) []side {
	return func(t testenv.T) []side {
		w, values := newWorkload(memoryEntries), make([]*album, memoryEntries)
		for id := range values {
			values[id] = albumOf(id)
		}
		scopes := tenantContexts(memoryEntries / 20)
		ours := func(tags core.Strategy, tenants int) func(testenv.T, int) shelf {
			return func(t testenv.T, room int) shelf {
				cache, err := core.Define(newHub(t, core.Config{Local: newLocal(t, room)}), core.Spec[string, *album]{
					Name: "album", Scope: core.PerTenant, Strategies: []core.Strategy{ttl.For(lifetime), tags},
					Provider: core.ProviderFunc[string, *album](func(_ context.Context, key string) (*album, error) {
						return values[w.ids[key]], nil
					}),
				})
				check(t, err)
				get := func(key string) (*album, error) { return cache.Get(tenantCtx, key) }
				if tenants > 1 {
					get = func(key string) (*album, error) { return cache.Get(scopes[w.ids[key]%tenants], key) }
				}
				t.Cleanup(func() {
					if misses := cache.Stats().Misses; misses > uint64(len(values)) {
						t.Fatalf("%d entries were loaded %d times, so not all were held", len(values), misses)
					}
				})
				return shelf{put: func(key string, _ *album) { _, _ = get(key) }, get: get}
			}
		}
		bareSizes := map[int]float64{} // the first of each count is the backend alone
		weigh := func(name string, n int, newShelf func(testenv.T, int) shelf) (side, float64) {
			before := liveHeap()
			s := newShelf(t, n+n/10)
			for id, key := range w.keys[:n] {
				s.put(key, values[id])
			}
			// Entries that are read often take a little more.
			for range 50 {
				for _, key := range w.keys[:n] {
					_, err := s.get(key)
					check(t, err)
				}
			}
			size := (liveHeap() - before) / float64(n)
			if bareSizes[n] == 0 {
				bareSizes[n] = size
			}
			bareSize := bareSizes[n]
			hits := callers(t, name, cores, func(i int) error {
				id, _ := w.at(i)
				got, err := s.get(w.keys[id%n])
				return verify(id%n, got, err)
			})
			return side{name: name, run: func(d time.Duration) sample {
				return sample{hits.run(d).nsPerOp, map[string]float64{"bytes": size, "above bare": size - bareSize}}
			}}, size - bareSize
		}
		bare, _ := weigh("the backend alone", memoryEntries, newBare)
		plain, overhead := weigh("freshet, 100,000 entries", memoryEntries, ours(versioned.On("album"), 1))
		smallBare, _ := weigh("the backend alone, 10,000 entries", memoryEntries/10, newBare)
		small, smallOverhead := weigh("freshet, 10,000 entries", memoryEntries/10, ours(versioned.On("album"), 1))
		tagged, taggedOverhead := weigh("freshet, a row tag on each", memoryEntries, ours(versioned.Row[string]("album"), 1))
		spread, spreadOverhead := weigh("freshet, 5,000 tenants", memoryEntries, ours(versioned.On("album"), len(scopes)))
		if most := max(overhead, smallOverhead, taggedOverhead, spreadOverhead); most > maxOverhead {
			t.Fatalf("an entry takes %.0f bytes more than in the backend alone, and the target is %d", most, maxOverhead)
		}
		return []side{plain, bare, aside(small), aside(smallBare), aside(tagged), aside(spread)}
	}
}

func liveHeap() float64 {
	var stats runtime.MemStats
	time.Sleep(100 * time.Millisecond) // for the backends' own goroutines to drain their queues
	runtime.GC()
	runtime.GC() // the first leaves what was in pools
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func orMiss(value *album, ok bool) (*album, error) {
	if !ok {
		return nil, errMiss
	}
	return value, nil
}

func bareOtter(t testenv.T, room int) shelf {
	bare := newBareOtter[string](t, room)
	return shelf{
		put: func(key string, value *album) { bare.Set(key, value) },
		get: func(key string) (*album, error) { return orMiss(bare.GetIfPresent(key)) },
	}
}

func newRistretto(t testenv.T, room int) core.Local {
	local, err := ristrettocache.New(ristrettocache.Options{MaxEntries: room})
	check(t, err)
	return local
}

func bareRistretto(t testenv.T, room int) shelf {
	bare := newBareRistretto[string](t, int64(room))
	return shelf{
		put: func(key string, value *album) {
			bare.SetWithTTL(key, value, 1, lifetime)
			bare.Wait()
		},
		get: func(key string) (*album, error) { return orMiss(bare.Get(key)) },
	}
}

func newLRU(t testenv.T, room int) core.Local {
	local, err := lrucache.New(lrucache.Options{MaxEntries: room})
	check(t, err)
	return local
}

func bareLRU(_ testenv.T, room int) shelf {
	bare := lrucache.NewMap[string, *album](lrucache.MapOptions{MaxEntries: room, TTL: lifetime})
	return shelf{put: bare.Set, get: func(key string) (*album, error) { return orMiss(bare.Get(key)) }}
}
