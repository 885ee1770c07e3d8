package core

import (
	"context"
	"sync"
)

// maxMemos bounds the projections that one entry remembers.
const maxMemos = 64

// A Projection reads a cache through a function, such as one that builds an
// index. The function runs once per loaded value in each process, and its result
// lives and ends with that value.
type Projection[K comparable, A any] struct {
	get func(ctx context.Context, key K) (A, error)
}

// Project returns a projection of a cache. Make it once, beside the cache: an
// entry remembers the results of 64 projections, and builds others each time.
//
// build is given the cached value itself, which it must not change or expose to
// change. It is also given the cache's [Spec.Clone], which may be nil.
func Project[K comparable, V, A any](c *Typed[K, V], build func(value V, clone func(V) V) A) *Projection[K, A] {
	p := &Projection[K, A]{}
	p.get = func(ctx context.Context, key K) (result A, err error) {
		s := stateOf(ctx)
		e, _ := c.hit(s, key)
		if e == nil {
			a, err := c.readOne(ctx, s, key, false)
			if err != nil {
				return result, err
			}
			e = a.entry
		}
		if e.err != nil {
			return result, e.err
		}
		for {
			first, count := e.memos.Load(), 0
			for m := first; m != nil; m, count = m.next, count+1 {
				if get, ok := m.get.(func() A); ok && m.projection == any(p) {
					return get(), nil
				}
			}
			value := e.value
			get := sync.OnceValue(func() A { return build(value, c.clone) })
			if count >= maxMemos || e.memos.CompareAndSwap(first, &memo{p, get, first}) {
				return get(), nil
			}
		}
	}
	return p
}

// Get returns the projection of the value for key; see [Typed.Get].
func (p *Projection[K, A]) Get(ctx context.Context, key K) (A, error) { return p.get(ctx, key) }

// A memo is one projection's result for one entry, in a list of them.
type memo struct {
	projection any
	get        any // a func() A
	next       *memo
}
