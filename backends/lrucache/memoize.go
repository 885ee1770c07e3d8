package lrucache

import "sync"

// Memoize returns fn with its results kept in a [Map]. fn must be pure; give it
// several arguments as one struct. Concurrent calls with one argument share a call
// of fn, and fn may call the returned function with other arguments. A panic is not
// remembered.
func Memoize[K comparable, V any](fn func(K) V, opts MapOptions) func(K) V {
	calls := NewMap[K, *call[V]](opts)
	callFor := func(key K) *call[V] {
		calls.mu.Lock()
		defer calls.mu.Unlock()
		c, ok := calls.get(key)
		if !ok {
			c = new(call[V])
			calls.set(key, c, calls.opts.TTL)
		}
		return c
	}
	return func(key K) V {
		c := callFor(key)
		c.mu.Lock()
		defer c.mu.Unlock()
		if !c.returned {
			c.result = fn(key)
			c.returned = true
		}
		return c.result
	}
}

type call[V any] struct {
	mu       sync.Mutex
	returned bool
	result   V
}
