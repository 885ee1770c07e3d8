// Package lrucache evicts exactly the least recently used entry. It offers that as
// a hub's local tier, [Cache], and with no hub at all, as [Map] and [Memoize].
package lrucache

import (
	"fmt"
	"iter"
	"sync"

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

// A Cache is a [core.Local] that admits every entry that fits and never exceeds
// its bound. An exact order needs one lock, which every read takes. It runs no
// goroutine.
type Cache struct {
	limit capacity.Limit

	mu        sync.Mutex
	items     list[uint64, costed]
	used      int64
	evictions uint64
	closed    bool
}

type costed struct {
	item core.Item
	cost int64
}

var _ interface {
	core.Local
	core.Lister
	core.EvictionCounter
} = (*Cache)(nil)

// New returns an empty cache.
func New(opts Options) (*Cache, error) {
	limit, err := capacity.New(opts.MaxEntries, opts.MaxBytes)
	if err != nil {
		return nil, fmt.Errorf("lrucache: %w", err)
	}
	c := &Cache{limit: limit}
	c.items.reset()
	return c, nil
}

// Get implements [core.Local].
func (c *Cache) Get(key uint64) (core.Item, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := c.items.nodes[key]
	if n == nil {
		return nil, false
	}
	c.items.use(n)
	return n.value.item, true
}

// Set implements [core.Local].
func (c *Cache) Set(key uint64, item core.Item) {
	cost := c.limit.Cost(item)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.drop(c.items.nodes[key])
	if cost > c.limit.Max || c.closed {
		return
	}
	for cost > c.limit.Max-c.used {
		c.drop(c.items.oldest())
		c.evictions++
	}
	c.items.add(key, costed{item, cost})
	c.used += cost
}

// Delete implements [core.Local].
func (c *Cache) Delete(key uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.drop(c.items.nodes[key])
}

func (c *Cache) drop(n *node[uint64, costed]) {
	if n != nil {
		c.items.remove(n)
		c.used -= n.value.cost
	}
}

// Items implements [core.Lister]. Readers do not wait for the loop's body.
func (c *Cache) Items() iter.Seq[core.Item] {
	return func(yield func(core.Item) bool) {
		c.mu.Lock()
		// A map may change between the steps of a range over it.
		for _, n := range c.items.nodes {
			c.mu.Unlock()
			if !yield(n.value.item) {
				return
			}
			c.mu.Lock()
		}
		c.mu.Unlock()
	}
}

// Evictions implements [core.EvictionCounter].
func (c *Cache) Evictions() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.evictions
}

// Close drops every entry. A closed cache keeps nothing.
func (c *Cache) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.items.reset()
	c.used, c.closed = 0, true
	return nil
}
