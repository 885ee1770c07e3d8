package graph

import (
	"sync"
	"sync/atomic"
)

// A boundedMap remembers what can be worked out again. Look-ups take no lock.
// Past its limit it forgets arbitrary entries.
type boundedMap[K comparable, V any] struct {
	limit   int64
	total   atomic.Int64
	entries sync.Map // K to *weighed[V]
}

type weighed[V any] struct {
	value  V
	weight int64
}

func (m *boundedMap[K, V]) get(key K) (value V, ok bool) {
	e, ok := m.entries.Load(key)
	if ok {
		value = e.(*weighed[V]).value
	}
	return value, ok
}

// put replaces the value under key, unless the new one could never fit.
func (m *boundedMap[K, V]) put(key K, value V, weight int64) {
	if weight > m.limit {
		return
	}
	if old, ok := m.entries.Swap(key, &weighed[V]{value, weight}); ok {
		weight -= old.(*weighed[V]).weight
	}
	if m.total.Add(weight) <= m.limit {
		return
	}
	for k, e := range m.entries.Range {
		if k != any(key) && m.entries.CompareAndDelete(k, e) && m.total.Add(-e.(*weighed[V]).weight) <= m.limit/4*3 {
			return
		}
	}
}
