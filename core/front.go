package core

import "sync/atomic"

// A front starts with the first number of slots, and grows fourfold up to the
// second.
const (
	minFront = 1 << 9
	maxFront = 1 << 15
)

// A front points straight at the entries that are read most, which saves their
// hits the Local's look-up and bookkeeping. An entry gets there by being sampled,
// so one that is seldom read, and whose count decides an eviction, is counted in
// full. It holds nothing that the Local does not.
type front[K comparable, V any] struct {
	slots     []atomic.Pointer[entry[K, V]]
	_         [64]byte // keeps displaced off the cache line that every hit reads
	displaced atomic.Int64
}

func newFront[K comparable, V any](size int) *front[K, V] {
	return &front[K, V]{slots: make([]atomic.Pointer[entry[K, V]], size)}
}

func (f *front[K, V]) slot(hash uint64) *atomic.Pointer[entry[K, V]] {
	return &f.slots[hash&uint64(len(f.slots)-1)]
}

func (c *Typed[K, V]) addToFront(f *front[K, V], e *entry[K, V]) {
	old := f.slot(e.hash).Swap(e)
	// The Local may have dropped it since it was looked up, and found no slot to clear.
	if e.dropped.Load() {
		f.slot(e.hash).CompareAndSwap(e, nil)
	}
	if size := len(f.slots); old != nil && size < maxFront && f.displaced.Add(1) == int64(size/2) {
		c.front.Store(newFront[K, V](4 * size))
	}
}

func (c *Typed[K, V]) removeFromFront(item Item) {
	if e, ok := item.(*entry[K, V]); ok {
		c.front.Load().slot(e.hash).CompareAndSwap(e, nil)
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
