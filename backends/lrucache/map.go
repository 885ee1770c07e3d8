package lrucache

import (
	"cmp"
	"fmt"
	"math"
	"sync"
	"time"
)

// MapOptions configures a [Map]. The zero value holds 500 entries, each until it
// has gone unread for a minute.
type MapOptions struct {
	// MaxEntries is the most entries to hold.
	MaxEntries int
	// TTL is the lifetime that [Map.Set] gives an entry.
	TTL time.Duration
	// Fixed counts lifetimes from the write. Otherwise each Get starts its entry's
	// lifetime anew.
	Fixed bool
}

// A Map is a bounded map whose entries expire. It needs no hub, so it knows
// nothing of other processes, scopes or tags. It is safe for concurrent use, runs
// no goroutine and needs no closing: an expired entry is freed when it is next
// looked up, counted or evicted.
type Map[K comparable, V any] struct {
	opts MapOptions
	born time.Time // times are kept as durations since this

	mu      sync.Mutex
	entries list[K, timed[V]]
	// soonest is a time before which no entry expires.
	soonest time.Duration
}

type timed[V any] struct {
	value        V
	ttl, expires time.Duration
}

const never time.Duration = math.MaxInt64

func (t *timed[V]) renew(now time.Duration) { t.expires = now + min(t.ttl, never-now) }

// NewMap returns an empty map. Like make, it panics if an option is negative.
func NewMap[K comparable, V any](opts MapOptions) *Map[K, V] {
	if opts.MaxEntries < 0 || opts.TTL < 0 {
		panic(fmt.Sprintf("lrucache: MapOptions has MaxEntries %d and TTL %v; neither may be negative", opts.MaxEntries, opts.TTL))
	}
	opts.MaxEntries = cmp.Or(opts.MaxEntries, 500)
	opts.TTL = cmp.Or(opts.TTL, time.Minute)
	m := &Map[K, V]{opts: opts, born: time.Now(), soonest: never}
	m.entries.reset()
	return m
}

// Get returns the value under key, and whether there is one.
func (m *Map[K, V]) Get(key K) (V, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.get(key)
}

// Has reports whether there is a value under key. It does not count as a use: the
// entry's lifetime and its turn to be evicted stay as they were.
func (m *Map[K, V]) Has(key K) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.find(key, time.Since(m.born)) != nil
}

// Set keeps value under key, evicting the least recently used entry if the map is
// full. A key that is not equal to itself, such as a NaN, is not kept.
func (m *Map[K, V]) Set(key K, value V) { m.SetFor(key, value, m.opts.TTL) }

// SetFor is Set with a lifetime for this entry alone. One that is not positive
// deletes the entry.
func (m *Map[K, V]) SetFor(key K, value V, ttl time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.set(key, value, ttl)
}

// Delete drops the value under key, and reports whether there was one.
func (m *Map[K, V]) Delete(key K) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	n := m.find(key, time.Since(m.born))
	if n != nil {
		m.entries.remove(n)
	}
	return n != nil
}

// Clear drops every entry.
func (m *Map[K, V]) Clear() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.entries.reset()
}

// Len returns the number of entries that have not expired. It visits them all if
// any may have.
func (m *Map[K, V]) Len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	if now := time.Since(m.born); now >= m.soonest {
		m.soonest = never
		for _, n := range m.entries.nodes {
			if now >= n.value.expires {
				m.entries.remove(n)
			} else {
				m.soonest = min(m.soonest, n.value.expires)
			}
		}
	}
	return len(m.entries.nodes)
}

// find returns the node under key, unless it has expired.
func (m *Map[K, V]) find(key K, now time.Duration) *node[K, timed[V]] {
	n := m.entries.nodes[key]
	if n != nil && now >= n.value.expires {
		m.entries.remove(n)
		return nil
	}
	return n
}

func (m *Map[K, V]) get(key K) (value V, ok bool) {
	now := time.Since(m.born)
	n := m.find(key, now)
	if n == nil {
		return value, false
	}
	m.entries.use(n)
	if !m.opts.Fixed {
		n.value.renew(now)
	}
	return n.value.value, true
}

func (m *Map[K, V]) set(key K, value V, ttl time.Duration) {
	if n := m.entries.nodes[key]; n != nil {
		m.entries.remove(n)
	}
	if ttl <= 0 || key != key { //nolint:gocritic // A NaN could never be found or evicted.
		return
	}
	if len(m.entries.nodes) == m.opts.MaxEntries {
		m.entries.remove(m.entries.oldest())
	}
	entry := timed[V]{value: value, ttl: ttl}
	entry.renew(time.Since(m.born))
	m.entries.add(key, entry)
	m.soonest = min(m.soonest, entry.expires)
}
