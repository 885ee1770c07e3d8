package conformance_test

import (
	"iter"
	"maps"
	"sync"
	"testing"

	"github.com/freshet-go/freshet/conformance"
	"github.com/freshet-go/freshet/core"
)

var localFlaws = map[flaw]string{
	"queues writes":           "SetIsVisibleAtOnce",
	"keeps the first write":   "LaterSetWins",
	"ignores deletes":         "DeleteDropsOneKey",
	"truncates keys":          "UsesTheWholeKey",
	"has a hidden cost":       "KeepsWhatFits",
	"never evicts":            "StaysWithinItsBound",
	"lets items grow":         "GrowingItemsStayWithinTheBound",
	"empties for a giant":     "OversizeItemEvictsNothing",
	"keeps old when refusing": "OversizeItemEvictsNothing",
	"refuses when full":       "FullLocalNeverReturnsAReplacedItem",
	"always measures":         "MeasuresOnlyWhenBoundedByBytes",
	"allocates":               "GetDoesNotAllocate",
	"deletes everything":      "ConcurrentWritersSeeTheirOwnWrites",
	"panics once closed":      "CloseIsSafeDuringUse",
	"leaks a goroutine":       "CloseStopsGoroutines",
	"lists only some":         "ListsWhatItHolds",
	"evicts unannounced":      "ReportsWhatItDrops",
	"counts deletes":          "CountsOnlyEvictions",
}

func runLocal(t *testing.T, f flaw) {
	conformance.Local(t, func(_ *testing.T, size conformance.Size) core.Local {
		if f == "leaks a goroutine" {
			go func() { select {} }()
		}
		return newMapLocal(f, size)
	})
}

func newMapLocal(f flaw, size conformance.Size) *mapLocal {
	return &mapLocal{flaw: f, size: size, items: map[uint64]core.Item{}, costs: map[uint64]int64{}}
}

// A mapLocal evicts at random.
type mapLocal struct {
	flaw flaw
	size conformance.Size

	mu        sync.Mutex
	items     map[uint64]core.Item
	costs     map[uint64]int64
	used      int64
	evictions uint64
	queued    func()
	dropped   func(core.Item)
	closed    bool
}

func (l *mapLocal) Get(key uint64) (core.Item, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.flaw == "truncates keys":
		key = uint64(uint32(key))
	case l.flaw == "allocates":
		l.items = maps.Clone(l.items)
	case l.flaw == "panics once closed" && l.closed:
		panic("send on closed channel")
	}
	item, ok := l.items[key]
	return item, ok
}

func (l *mapLocal) Set(key uint64, item core.Item) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.flaw != "queues writes" {
		l.set(key, item)
		return
	}
	if l.queued != nil {
		l.queued()
	}
	l.queued = func() { l.set(key, item) }
}

func (l *mapLocal) set(key uint64, item core.Item) {
	cost, limit := int64(1), l.size.Bytes+int64(l.size.Entries)
	if l.size.Bytes > 0 || l.flaw == "always measures" {
		cost = item.Size()
	}
	_, present := l.items[key]
	switch {
	case l.flaw == "truncates keys":
		key = uint64(uint32(key))
	case l.flaw == "has a hidden cost":
		cost += 56
	case l.flaw == "keeps the first write" && present,
		l.flaw == "keeps old when refusing" && cost > limit,
		l.flaw == "refuses when full" && l.used+cost > limit:
		return
	case l.flaw == "never evicts", l.flaw == "lets items grow" && present:
		cost = 0
	}
	l.drop(key)
	if cost > limit && l.flaw != "empties for a giant" {
		return
	}
	l.items[key], l.costs[key] = item, cost
	for l.used += cost; l.used > limit; l.evictions++ {
		for victim := range l.items {
			if l.flaw == "evicts unannounced" {
				delete(l.items, victim)
			}
			l.drop(victim)
			break
		}
	}
}

func (l *mapLocal) OnDrop(dropped func(core.Item)) { l.dropped = dropped }

func (l *mapLocal) drop(key uint64) {
	if item, ok := l.items[key]; ok && l.dropped != nil {
		l.dropped(item)
	}
	l.used -= l.costs[key]
	delete(l.items, key)
	delete(l.costs, key)
}

func (l *mapLocal) Delete(key uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch l.flaw {
	case "ignores deletes":
		return
	case "deletes everything":
		clear(l.items)
	case "counts deletes":
		l.evictions++
	}
	l.drop(key)
}

func (l *mapLocal) Items() iter.Seq[core.Item] {
	l.mu.Lock()
	defer l.mu.Unlock()
	items := maps.Clone(l.items)
	if l.flaw == "lists only some" {
		maps.DeleteFunc(items, func(key uint64, _ core.Item) bool { return key%8 == 0 })
	}
	return maps.Values(items)
}

func (l *mapLocal) Evictions() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.evictions
}

func (l *mapLocal) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	return nil
}
