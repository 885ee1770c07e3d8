package core

import (
	"iter"
	"maps"
	"slices"
	"sync"
)

const mapLocalEntries = 10_000

// A mapLocal is the Local of a hub that was given nowhere to keep values. When
// full, it drops an arbitrary entry.
type mapLocal struct {
	mu    sync.RWMutex
	items map[uint64]Item
}

func newMapLocal() *mapLocal { return &mapLocal{items: map[uint64]Item{}} }

func (l *mapLocal) Get(key uint64) (Item, bool) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	item, ok := l.items[key]
	return item, ok
}

func (l *mapLocal) Set(key uint64, item Item) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, held := l.items[key]; !held && len(l.items) >= mapLocalEntries {
		for victim := range l.items {
			delete(l.items, victim)
			break
		}
	}
	l.items[key] = item
}

func (l *mapLocal) Delete(key uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.items, key)
}

func (l *mapLocal) Items() iter.Seq[Item] {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return slices.Values(slices.Collect(maps.Values(l.items)))
}

func (l *mapLocal) Close() error { return nil }
