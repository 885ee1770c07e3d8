package core

import "sync/atomic"

// A front starts with minFront slots, and doubles while they are an eighth full,
// or past roomyFront half full. So a large one takes at most 32 bytes an entry.
const (
	minFront   = 1 << 9
	roomyFront = 1 << 15
	maxFront   = 1 << 19
)

// A front points straight at the entries that are read most, which saves their
// hits the Local's look-up and bookkeeping. An entry gets there by being sampled,
// so one that is seldom read, and whose count decides an eviction, is counted in
// full. It holds nothing that the Local does not.
type front[K comparable, V any] struct {
	slots []atomic.Pointer[entry[K, V]]
	_     [64]byte // keeps held off the cache line that every hit reads
	held  atomic.Int64
}

func newFront[K comparable, V any](size int) *front[K, V] {
	return &front[K, V]{slots: make([]atomic.Pointer[entry[K, V]], size)}
}

func (f *front[K, V]) slot(hash uint64) *atomic.Pointer[entry[K, V]] {
	return &f.slots[hash&uint64(len(f.slots)-1)]
}

// at returns the entry in a hash's slot, which may be another key's. The front may be nil.
func (f *front[K, V]) at(hash uint64) *entry[K, V] {
	if f == nil {
		return nil
	}
	return f.slot(hash).Load()
}

func (c *Typed[K, V]) addToFront(e *entry[K, V]) {
	f := c.front.Load()
	if f == nil {
		return
	}
	if f.slot(e.hash).Swap(e) == nil && f.crowded(f.held.Add(1)) {
		c.front.CompareAndSwap(f, newFront[K, V](2*len(f.slots)))
	}
	// The Local may have dropped it since it was looked up, and found no slot to clear.
	if e.dropped.Load() {
		f.remove(e)
	}
}

func (f *front[K, V]) crowded(held int64) bool {
	size := int64(len(f.slots))
	return size < roomyFront && held > size/8 || size < maxFront && held > size/2
}

func (f *front[K, V]) remove(e *entry[K, V]) {
	if f.slot(e.hash).CompareAndSwap(e, nil) {
		f.held.Add(-1)
	}
}

func (c *Typed[K, V]) removeFromFront(item Item) {
	if e, ok := item.(*entry[K, V]); ok {
		c.front.Load().remove(e)
	}
}

// release lets go of an item that the Local has dropped.
func release(item Item) {
	if e, ok := item.(hasMeta); ok {
		m := e.header()
		m.dropped.Store(true)
		m.cache.leaveFront(item)
	}
}
