// Package ristrettocache is a local tier on Ristretto.
//
// Unlike bare Ristretto, a write is visible as soon as it returns, the bound is
// the one asked for, and Close is safe while the cache is in use.
package ristrettocache

import (
	"fmt"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/ristretto/v2"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/capacity"
)

// Options bounds a [Cache]. Set at most one field; the zero value holds 100,000
// entries.
type Options struct {
	// MaxEntries is the most entries to hold, whatever their size.
	MaxEntries int
	// MaxBytes bounds the estimated memory of the entries instead. Each value is
	// then measured when it is stored.
	MaxBytes int64
}

// A Cache is a [core.Local]. When it is full, it admits an entry only if its key
// is asked for at least as often as the one that it would displace. It runs two
// goroutines until it is closed.
type Cache struct {
	limit     capacity.Limit
	inner     *ristretto.Cache[uint64, core.Item] // nil once closed; guarded by gate
	gate      gate
	writers   [256]sync.Mutex
	evictions atomic.Uint64
	dropped   func(core.Item)
}

var _ interface {
	core.Local
	core.Lister
	core.Sampler
	core.EvictionCounter
} = (*Cache)(nil)

// New returns an empty cache.
func New(opts Options) (*Cache, error) {
	limit, err := capacity.New(opts.MaxEntries, opts.MaxBytes)
	if err != nil {
		return nil, fmt.Errorf("ristrettocache: %w", err)
	}
	c := &Cache{limit: limit, dropped: func(core.Item) {}}
	c.inner, err = ristretto.NewCache(&ristretto.Config[uint64, core.Item]{
		NumCounters:        counters(limit),
		MaxCost:            limit.Max,
		BufferItems:        64,
		IgnoreInternalCost: true,
		KeyToHash:          func(key uint64) (uint64, uint64) { return key, 0 },
		OnEvict:            c.countEviction,
		OnExit: func(item core.Item) {
			if item != nil {
				c.dropped(item)
			}
		},
	})
	if err != nil {
		return nil, fmt.Errorf("ristrettocache: %w", err)
	}
	return c, nil
}

// counters returns how many keys to track the frequency of: ten for each entry,
// as Ristretto advises, guessing a kilobyte an entry when bounded by bytes.
func counters(limit capacity.Limit) int64 {
	const fewest, most = 100, 3 << 20
	entries := limit.Max
	if limit.InBytes {
		entries /= 1024
	}
	return 10 * min(max(entries, fewest), most)
}

func (c *Cache) countEviction(victim *ristretto.Item[core.Item]) {
	// Ristretto may sample one victim twice; the second time it has no value.
	// It also reports what Close drops.
	if victim.Value != nil && c.inner != nil {
		c.evictions.Add(1)
	}
}

// Get implements [core.Local].
func (c *Cache) Get(key uint64) (item core.Item, ok bool) {
	lane := c.gate.enter()
	item, ok = c.inner.Get(key)
	lane.RUnlock()
	return item, ok
}

// Set implements [core.Local].
func (c *Cache) Set(key uint64, item core.Item) {
	cost := c.limit.Cost(item)
	if cost > c.limit.Max {
		c.Delete(key)
		return
	}
	defer c.gate.enter().RUnlock()
	if c.inner == nil {
		return
	}
	// Of two queued writes of a new key Ristretto keeps the first, so a key has
	// one write in the queue at a time.
	writer := &c.writers[key%uint64(len(c.writers))]
	writer.Lock()
	defer writer.Unlock()
	// Ristretto makes room for a new key, but not for one whose value has grown.
	if c.limit.InBytes && c.inner.RemainingCost() < cost {
		c.inner.Del(key)
	}
	// A full queue refuses the write; Wait returns once the queue is worked off.
	for queued := false; !queued; c.inner.Wait() {
		queued = c.inner.Set(key, item, cost)
	}
}

// Delete implements [core.Local].
func (c *Cache) Delete(key uint64) {
	defer c.gate.enter().RUnlock()
	writer := &c.writers[key%uint64(len(c.writers))]
	writer.Lock()
	defer writer.Unlock()
	c.inner.Del(key)
}

// Items implements [core.Lister].
func (c *Cache) Items() iter.Seq[core.Item] {
	return func(yield func(core.Item) bool) {
		defer c.gate.enter().RUnlock()
		c.inner.IterValues(func(item core.Item) (stop bool) { return !yield(item) })
	}
}

// OnDrop implements [core.Sampler].
func (c *Cache) OnDrop(dropped func(core.Item)) { c.dropped = dropped }

// Evictions implements [core.EvictionCounter].
func (c *Cache) Evictions() uint64 { return c.evictions.Load() }

// Close drops every entry and stops the goroutines. A closed cache keeps nothing.
func (c *Cache) Close() error {
	c.gate.alone(func() {
		inner := c.inner
		c.inner = nil // Ristretto treats a nil cache as empty
		inner.Close()
	})
	return nil
}
