package graph

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/freshet-go/freshet/core"
)

// questionsPerCall bounds one call to the log about old changes.
const questionsPerCall = 1000

// A scope is one graph of a Cache, and how far it has followed the log.
type scope struct {
	cache  *Cache
	key    core.Scope
	graph  *Graph
	tenant string     // as tags spell it
	own    []core.Tag // those that empty the graph
	used   atomic.Uint64
	pins   int // guarded by the cache

	position      atomic.Pointer[core.Position] // nil until the first use
	turn          chan struct{}                 // held to move the position, which may take I/O
	invalidations atomic.Uint64

	mu       sync.Mutex // taken before the graph's
	flights  map[*flight]bool
	shared   map[queryKey]*flight
	watchers int
	stopPoll context.CancelFunc
}

func newScope(c *Cache, key core.Scope, own []core.Tag) *scope {
	g := newGraph(c.spec.Schema, c.spec.Options)
	g.dependents = dependents{}
	return &scope{
		cache: c, key: key, graph: g, own: own, tenant: core.ChangeTag("", key.Tenant).Tenant,
		turn: make(chan struct{}, 1), flights: map[*flight]bool{}, shared: map[queryKey]*flight{},
	}
}

func (s *scope) use() *scope {
	if t := s.cache.born.Load(); s.used.Load() != t {
		s.used.Store(t)
	}
	return s
}

// catchUp evicts all that a read with ctx must not see.
func (s *scope) catchUp(ctx context.Context) error {
	to, err := s.cache.hub.Position(ctx)
	if err != nil {
		return err
	}
	if at := s.position.Load(); at != nil && *at == to {
		return nil
	}
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
		return s.advance(ctx, to)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *scope) advance(ctx context.Context, to core.Position) error {
	if s.position.Load() == nil {
		if err := s.restore(ctx); err != nil {
			return err
		}
	}
	hub, from := s.cache.hub, *s.position.Load()
	if behind, known := hub.ChangesBetween(to, from); known && len(behind) > 0 {
		return nil // another caller has gone further
	}
	tags, known := hub.ChangesBetween(from, to)
	if !known {
		var err error
		if tags, err = s.changedSince(ctx, from); err != nil {
			return err
		}
	}
	s.invalidate(tags)
	s.position.Store(&to)
	return nil
}

// restore gives the scope its first position: that of the saved graph, or one
// since which everything has changed.
func (s *scope) restore(ctx context.Context) error {
	var position core.Position
	// The look-up is the scope's own business, and no part of a calling provider's.
	own, cancel := context.WithCancel(core.WithScope(context.Background(), s.key))
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	saved, _, err := s.cache.saved.Peek(own, savedSlot)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if err == nil {
		err = s.graph.Update(func(tx *Tx) error {
			if s.graph.Snapshot().version > 0 {
				return core.ErrNotFound // a mutation has run, which the saved graph knows nothing of
			}
			position = core.PositionAt(saved.Cursor)
			return tx.restore(saved.Graph)
		})
	}
	if err != nil && !errors.Is(err, core.ErrNotFound) {
		s.cache.hub.Config().Logger.WarnContext(ctx, "graph: starting empty, without the saved graph", "cache", s.cache.spec.Name, "error", err)
	}
	s.position.Store(&position)
	return nil
}

// changedSince asks the log about each tag that the graph depends on.
func (s *scope) changedSince(ctx context.Context, from core.Position) ([]core.Tag, error) {
	// The tags of what is still on its way are not known, so none of it is kept.
	s.mu.Lock()
	for f := range s.flights {
		f.stale.add(core.Tag{})
	}
	s.mu.Unlock()
	s.invalidations.Add(1)
	s.graph.mu.Lock()
	tags := s.graph.dependents.tags()
	s.graph.mu.Unlock()
	if s.graph.Snapshot().base.bytes == 0 {
		return nil, nil
	}

	sets := [][]core.Tag{s.own}
	for _, tag := range tags {
		tag.Tenant = s.tenant
		sets = append(sets, []core.Tag{tag})
	}
	var changed []core.Tag
	for chunk := range slices.Chunk(sets, questionsPerCall) {
		answers, err := s.cache.hub.Changed(ctx, from, chunk)
		if err != nil {
			return nil, err
		}
		for i, set := range chunk {
			if tag := set[0]; answers[i] {
				// "Some row changed" must reach the holders of that dependency, and
				// not every row, which was asked about separately.
				if tag.Key == "" {
					tag.Key = core.DomainKey
				}
				changed = append(changed, tag)
			}
		}
	}
	return changed, nil
}

// invalidate applies the changes that concern the scope to its graph, and to the
// responses that are on their way to it.
func (s *scope) invalidate(tags []core.Tag) {
	var changes tagSet
	for _, tag := range tags {
		if slices.ContainsFunc(s.own, tag.Overlaps) {
			changes.add(core.Tag{})
		} else if s.cache.spec.Schema.domains[tag.Name] && tag.Overlaps(core.Tag{Tenant: s.tenant}) {
			changes.add(core.Tag{Name: tag.Name, Key: tag.Key})
		}
	}
	if changes.empty() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for f := range s.flights {
		f.stale.addAll(&changes)
	}
	s.invalidations.Add(1)
	s.graph.apply(func(tx *Tx) {
		tx.cause = causeUpkeep
		tx.invalidate(&changes)
	})
}

// read answers from the graph as it is. No tag changes when an optimistic layer
// is taken off, so a provider's entry is not kept while there is one.
func (s *scope) read(ctx context.Context, q *Query) ([]byte, error) {
	snapshot := s.graph.Snapshot()
	if len(snapshot.layered) > 0 {
		core.Withhold(ctx)
	}
	r := snapshot.result(q)
	s.bequeath(ctx, q, r.expires)
	return r.data, r.err
}

// bequeath makes an entry whose provider reads q depend on all that q can, and
// end no later than the result does.
func (s *scope) bequeath(ctx context.Context, q *Query, expires int64) {
	s.cache.hub.Inherit(ctx, func() ([]core.Tag, time.Duration) {
		reach, tags := q.reach(), slices.Clone(s.own)
		for _, tag := range reach.tags {
			tag.Tenant = s.tenant
			tags = append(tags, tag)
		}
		if expires == never {
			return tags, reach.ttl
		}
		return tags, time.Duration(max(expires-now(), 1))
	})
}
