package graph

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/freshet-go/freshet/core"
)

// A Spec describes a [Cache]. Name, Scope and Schema are required.
type Spec struct {
	// Name is unique among the hub's caches, and the same in every process.
	Name string
	// Scope says which callers share a graph. It must be at least as narrow as
	// whatever makes the server answer callers differently.
	Scope core.ScopeKind
	// Schema has the types and policies.
	Schema *Schema
	// Options bound each scope's graph.
	Options Options
	// MaxScopes bounds the graphs in memory. Past it, the least recently used go,
	// except those in which a caller waits or watches. The default is 1,000.
	MaxScopes int
}

// A Cache keeps one [Graph] for each scope, under a hub's promise: once a tag's
// invalidation is recorded, no read serves what it reaches beyond the hub's
// staleness bound, or at all if the read is [core.Strict]. It is safe for
// concurrent use, and needs no closing.
type Cache struct {
	hub   *core.Hub
	spec  Spec
	saved *core.Typed[slot, savedGraph]

	scopes sync.Map      // core.Scope to *scope
	born   atomic.Uint64 // counts new scopes, and is the clock for their use

	mu    sync.Mutex // guards additions to scopes, removals, and pins
	count int
}

// A slot is a key of the core cache behind a Cache.
type slot string

const (
	savedSlot slot = "saved"
	// liveSlot never has a value. Its tags are those of the graph in memory, which
	// saving must not invalidate.
	liveSlot slot = "live"
)

type savedGraph struct {
	Cursor core.Cursor
	Graph  []byte
}

// Define adds a cache of graphs to a hub. It does no I/O.
func Define(hub *core.Hub, spec Spec) (*Cache, error) {
	if spec.Schema == nil {
		return nil, errors.New("graph: Spec.Schema is nil: make one with NewSchema")
	}
	if spec.MaxScopes < 0 {
		return nil, errors.New("graph: Spec.MaxScopes is negative: use 0 for the default")
	}
	spec.MaxScopes = cmp.Or(spec.MaxScopes, 1000)
	var err error
	if spec.Options, err = spec.Options.withDefaults(); err != nil {
		return nil, err
	}
	saved, err := core.Define(hub, core.Spec[slot, savedGraph]{
		Name:  spec.Name,
		Scope: spec.Scope,
		Provider: core.ProviderFunc[slot, savedGraph](func(context.Context, slot) (savedGraph, error) {
			return savedGraph{}, core.ErrNotFound
		}),
	})
	if err != nil {
		return nil, fmt.Errorf("graph: %w", err)
	}
	return &Cache{hub: hub, spec: spec, saved: saved}, nil
}

// Schema returns the cache's schema.
func (c *Cache) Schema() *Schema { return c.spec.Schema }

// Graph returns the graph of the context's scope, less all that has been
// invalidated. On a scope's first use it restores what [Cache.Save] left. It
// fails with [core.ErrLogUnavailable] while it cannot tell what is fresh.
//
// Ask again for each use: the graph only catches up with the log in the Cache's
// methods. A direct write is taken on trust as newer than every invalidation so
// far, so store fetched data with [Cache.Load], which guards against that race.
func (c *Cache) Graph(ctx context.Context) (*Graph, error) {
	s, err := c.scopeOf(ctx)
	if err == nil {
		err = s.catchUp(ctx)
	}
	if err != nil {
		return nil, err
	}
	core.Withhold(ctx) // there is no telling what a provider will read from it
	return s.graph, nil
}

// Read is [Graph.Read] on [Cache.Graph].
func (c *Cache) Read(ctx context.Context, q *Query) ([]byte, error) {
	s, err := c.scopeOf(ctx)
	if err != nil {
		return nil, err
	}
	if core.IsBypassed(ctx) {
		return nil, &IncompleteError{[]Missing{{Entity: c.spec.Schema.Root()}}}
	}
	if err := s.catchUp(ctx); err != nil {
		return nil, err
	}
	return s.read(ctx, q)
}

// Save writes the graph of the context's scope to the hub's backends, from where
// any process restores it on its first use of the scope. Whatever is invalidated
// in between is evicted before the first read. The hub's MaxValueBytes and
// Retention apply.
func (c *Cache) Save(ctx context.Context) error {
	s, err := c.scopeOf(ctx)
	if err == nil {
		err = s.catchUp(ctx)
	}
	if err != nil {
		return err
	}
	// The position is taken first, so the graph has seen at least as much.
	cursor := s.position.Load().Cursor()
	return c.saved.Set(ctx, savedSlot, savedGraph{cursor, s.graph.Save()})
}

// Invalidate empties the graph of the context's scope in every process, and
// drops the saved one. [core.Hub.InvalidateScope] and [core.Hub.InvalidateCache]
// reach graphs too.
func (c *Cache) Invalidate(ctx context.Context) error {
	return c.saved.Invalidate(ctx, liveSlot, savedSlot)
}

// keyOf returns the part of the context's scope that the cache declared.
func (c *Cache) keyOf(ctx context.Context) core.Scope {
	key := core.ScopeOf(ctx)
	if c.spec.Scope == core.Global || c.spec.Scope == core.PerUser {
		key.Tenant = ""
	}
	if c.spec.Scope == core.Global || c.spec.Scope == core.PerTenant {
		key.User = ""
	}
	return key
}

// scopeOf returns the context's scope, which may be dropped at any time.
func (c *Cache) scopeOf(ctx context.Context) (*scope, error) {
	if s, ok := c.scopes.Load(c.keyOf(ctx)); ok {
		return s.(*scope).use(), nil
	}
	s, err := c.pin(ctx)
	if err == nil {
		c.unpin(s)
	}
	return s, err
}

// pin returns the context's scope, which stays until it is unpinned.
func (c *Cache) pin(ctx context.Context) (*scope, error) {
	key := c.keyOf(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	if held, ok := c.scopes.Load(key); ok {
		s := held.(*scope)
		s.pins++
		return s.use(), nil
	}
	own, err := c.saved.Tags(ctx, liveSlot)
	if err != nil {
		return nil, err
	}
	if c.count >= c.spec.MaxScopes {
		c.dropIdle()
	}
	s := newScope(c, key, own)
	s.pins++
	c.born.Add(1)
	c.count++
	c.scopes.Store(key, s.use())
	return s, nil
}

func (c *Cache) unpin(s *scope) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s.pins--
}

// dropIdle makes room for an eighth of the scopes, so that few calls scan them.
func (c *Cache) dropIdle() {
	type idle struct {
		key  core.Scope
		used uint64
	}
	var all []idle
	for _, held := range c.scopes.Range {
		if s := held.(*scope); s.pins == 0 {
			all = append(all, idle{s.key, s.used.Load()})
		}
	}
	slices.SortFunc(all, func(a, b idle) int { return cmp.Compare(a.used, b.used) })
	for _, s := range all[:min(len(all), c.count-c.spec.MaxScopes+1+c.spec.MaxScopes/8)] {
		c.scopes.Delete(s.key)
		c.count--
	}
}
