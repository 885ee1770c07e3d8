package conformance

import (
	"runtime"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/freshet-go/freshet/core"
)

// A Size is the bound to give a [core.Local]. Exactly one field is set.
type Size struct {
	Entries int
	Bytes   int64
}

// Local tests a [core.Local], and its [core.Lister], [core.Sampler] and
// [core.EvictionCounter] if it has them.
//
// open returns a new, empty one, which the suite closes; it may call
// t.Skip if the Local cannot be bounded by bytes.
//
// The suite counts goroutines and allocations, so it cannot run in a parallel test.
func Local(t *testing.T, open func(t *testing.T, size Size) core.Local) {
	fixture := func(t *testing.T) openLocal {
		return func(size Size) core.Local {
			local := open(t, size)
			t.Cleanup(func() { must(t, "Close", local.Close()) })
			return local
		}
	}
	rules, sample := slices.Clone(localRules), fixture(t)(Size{Entries: 1})
	if _, ok := sample.(core.Lister); ok {
		rules = append(rules, rule[openLocal]{"ListsWhatItHolds", localLists})
	}
	if _, ok := sample.(core.EvictionCounter); ok {
		rules = append(rules, rule[openLocal]{"CountsOnlyEvictions", localCountsEvictions})
	}
	if _, ok := sample.(core.Sampler); ok {
		rules = append(rules, rule[openLocal]{"ReportsWhatItDrops", localReportsDrops})
	}
	run(t, rules, fixture)
}

type openLocal func(Size) core.Local

var localRules = []rule[openLocal]{
	{"SetIsVisibleAtOnce", localSetIsVisibleAtOnce},
	{"LaterSetWins", localLaterSetWins},
	{"DeleteDropsOneKey", localDeleteDropsOneKey},
	{"UsesTheWholeKey", localUsesTheWholeKey},
	{"KeepsWhatFits", localKeepsWhatFits},
	{"StaysWithinItsBound", localStaysWithinItsBound},
	{"GrowingItemsStayWithinTheBound", localGrowingItems},
	{"OversizeItemEvictsNothing", localOversizeItem},
	{"FullLocalNeverReturnsAReplacedItem", localFullNeverReturnsReplaced},
	{"MeasuresOnlyWhenBoundedByBytes", localMeasures},
	{"GetDoesNotAllocate", localGetDoesNotAllocate},
	{"ConcurrentWritersSeeTheirOwnWrites", localConcurrentWriters},
	{"CloseIsSafeDuringUse", localCloseDuringUse},
	{"CloseStopsGoroutines", localCloseStopsGoroutines},
}

type item struct {
	size     int64
	measured atomic.Int32
	dropped  atomic.Bool
}

func (i *item) Size() int64 {
	i.measured.Add(1)
	return i.size
}

const itemSize = 100

// bothBounds are the two ways to make room for n items of itemSize.
func bothBounds(n int) []Size { return []Size{{Entries: n}, {Bytes: int64(n) * itemSize}} }

// hashed spreads i over all 64 bits, as a hub's keys are.
func hashed(i int) uint64 {
	x := uint64(i+1) * 0x9e3779b97f4a7c15
	return x ^ x>>32
}

// fill sets the first n keys to new items.
func fill(local core.Local, n int, size int64) []*item {
	items := make([]*item, n)
	for i := range items {
		items[i] = &item{size: size}
		local.Set(hashed(i), items[i])
	}
	return items
}

// held counts how many of the items that fill returned are there.
func held(local core.Local, items []*item) (n int) {
	for i, want := range items {
		if holds(local, hashed(i), want) {
			n++
		}
	}
	return n
}

func holds(local core.Local, key uint64, want *item) bool {
	got, ok := local.Get(key)
	return ok && got == core.Item(want)
}

func localSetIsVisibleAtOnce(t *testing.T, open openLocal) {
	local := open(Size{Entries: 10_000})
	for i := range 1000 {
		if _, ok := local.Get(hashed(i)); ok {
			t.Fatalf("Get found key %d, which was never set", i)
		}
		it := new(item)
		if local.Set(hashed(i), it); !holds(local, hashed(i), it) {
			t.Fatalf("Get missed key %d right after its Set", i)
		}
	}
}

func localLaterSetWins(t *testing.T, open openLocal) {
	local := open(Size{Entries: 10_000})
	for i := range 200 {
		second := new(item)
		local.Set(hashed(i), new(item))
		if local.Set(hashed(i), second); !holds(local, hashed(i), second) {
			t.Fatalf("after two Sets of key %d, Get does not return the second item", i)
		}
	}
}

func localDeleteDropsOneKey(t *testing.T, open openLocal) {
	local := open(Size{Entries: 10_000})
	others := fill(local, 10, itemSize)
	for i := 10; i < 200; i++ {
		key, again := hashed(i), new(item)
		local.Delete(key)
		local.Set(key, new(item))
		local.Delete(key)
		if _, ok := local.Get(key); ok {
			t.Fatalf("Get found key %d after its Delete", i)
		}
		if local.Set(key, again); !holds(local, key, again) {
			t.Fatalf("Get missed key %d, set again after its Delete", i)
		}
	}
	if n := held(local, others); n != len(others) {
		t.Errorf("%d of %d other keys are left", n, len(others))
	}
}

func localUsesTheWholeKey(t *testing.T, open openLocal) {
	local := open(Size{Entries: 1000})
	items := map[uint64]*item{0: {}, ^uint64(0): {}}
	for bit := range 64 {
		items[1<<bit] = new(item)
	}
	for key, it := range items {
		local.Set(key, it)
	}
	for key, it := range items {
		if !holds(local, key, it) {
			t.Errorf("key %#x does not have its own item", key)
		}
	}
}

func localKeepsWhatFits(t *testing.T, open openLocal) {
	for _, size := range bothBounds(10_000) {
		local := open(size)
		fill(local, 5000, itemSize)
		if n := held(local, fill(local, 5000, itemSize)); n != 5000 {
			t.Errorf("%+v has room for 10,000 items, and kept %d of 5,000", size, n)
		}
	}
}

func localStaysWithinItsBound(t *testing.T, open openLocal) {
	for _, size := range bothBounds(100) {
		local := open(size)
		items := fill(local, 1000, itemSize)
		eventually(t, "a Local with room for 100 items to hold no more", func() bool { return held(local, items) <= 100 })
		if n := held(local, items); n < 50 {
			t.Errorf("%+v has room for 100 items, and kept only %d", size, n)
		}
	}
}

func localGrowingItems(t *testing.T, open openLocal) {
	local := open(Size{Bytes: 10 * itemSize})
	fill(local, 100, 1)
	grown := fill(local, 100, itemSize)
	eventually(t, "a Local with room for 10 grown items to hold no more", func() bool { return held(local, grown) <= 10 })
}

func localOversizeItem(t *testing.T, open openLocal) {
	local := open(Size{Bytes: 100 * itemSize})
	items := fill(local, 50, itemSize)
	// The last size is small if cut to 32 bits.
	for i, size := range []int64{100*itemSize + 1, 1<<40 + 1} {
		fresh, replaced := hashed(100+i), hashed(200+i)
		local.Set(replaced, &item{size: 1})
		for _, key := range []uint64{fresh, replaced} {
			local.Set(key, &item{size: size})
			if _, ok := local.Get(key); ok {
				t.Errorf("Get found an item after a Set of %d bytes, which cannot fit", size)
			}
		}
	}
	if n := held(local, items); n != len(items) {
		t.Errorf("items that cannot fit evicted %d others", len(items)-n)
	}
}

func localFullNeverReturnsReplaced(t *testing.T, open openLocal) {
	for _, size := range bothBounds(20) {
		local := open(size)
		for i := range 1000 {
			key, it := hashed(i*i%61), &item{size: int64(1 + i%3*itemSize)}
			local.Set(key, it)
			if got, ok := local.Get(key); ok && got != core.Item(it) {
				t.Fatalf("%+v: Get returned an item that a later Set replaced", size)
			}
		}
	}
}

func localMeasures(t *testing.T, open openLocal) {
	for most, size := range bothBounds(10) {
		local := open(size)
		items := fill(local, 50, itemSize)
		held(local, items)
		for _, it := range items {
			if n := int(it.measured.Load()); n > most {
				t.Fatalf("%+v: an item set once was measured %d times, want at most %d", size, n, most)
			}
		}
	}
}

func localGetDoesNotAllocate(t *testing.T, open openLocal) {
	local := open(Size{Entries: 1000})
	fill(local, 100, itemSize)
	i := 0
	if n := testing.AllocsPerRun(2000, func() { local.Get(hashed(i % 100)); i++ }); n > 0 {
		t.Errorf("Get makes %v allocations", n)
	}
}

func localConcurrentWriters(t *testing.T, open openLocal) {
	local := open(Size{Entries: 10_000})
	together(t, 8, func(writer int) {
		for i := range 200 {
			own, shared, it := hashed(1000*(writer+1)+i%20), hashed(i%5), new(item)
			local.Set(shared, it)
			local.Set(own, it)
			local.Delete(shared)
			if !holds(local, own, it) {
				t.Errorf("writer %d does not see its own write", writer)
				return
			}
		}
	})
}

func localCloseDuringUse(t *testing.T, open openLocal) {
	for range 3 {
		local := open(Size{Entries: 100})
		together(t, 50, func(user int) {
			for i := range 40 {
				if user%25 == 0 && i == 20 {
					if err := local.Close(); err != nil {
						t.Errorf("Close: %v", err)
					}
				}
				local.Set(hashed(user+i), new(item))
				for k := range 10 {
					local.Get(hashed(user + k))
				}
				local.Delete(hashed(i))
				if lister, ok := local.(core.Lister); ok && i%10 == 0 {
					for range lister.Items() {
						runtime.Gosched()
					}
				}
			}
		})
	}
}

func localCloseStopsGoroutines(t *testing.T, open openLocal) {
	before := runtime.NumGoroutine()
	// Several, so that a leak is not hidden by some other goroutine ending.
	for range 5 {
		local := open(Size{Entries: 10})
		held(local, fill(local, 100, itemSize))
		must(t, "Close", local.Close())
	}
	eventually(t, "the goroutines to stop", func() bool { return runtime.NumGoroutine() <= before })
}
