package core

import (
	"context"
	"fmt"
	"time"
)

// A Position is how far a hub has followed its log. It lets a structure that is
// not a typed cache, such as a normalized graph, keep the same promise: take a
// position before fetching, and trust what was fetched while its tags have not
// changed since.
//
// Two positions of one hub are == if it saw no change between them.
type Position struct {
	view   *view
	cursor Cursor
}

// PositionAt returns the position of a cursor that [Position.Cursor] gave, in
// this process or another.
func PositionAt(cursor Cursor) Position { return Position{cursor: cursor} }

// Cursor returns the position in a form that can be stored.
func (p Position) Cursor() Cursor {
	if p.view != nil {
		return p.view.cursor()
	}
	return p.cursor
}

// Position returns the hub's position, first waiting for the log as a read with
// ctx would. If the log cannot be reached it returns the last position known,
// which holds this process's own changes, with [ErrLogUnavailable].
func (h *Hub) Position(ctx context.Context) (Position, error) {
	s, bound := stateOf(ctx), shave(h.cfg.MaxStaleness)
	if v := h.follower.view.Load(); !s.special && h.clock.now()-v.began.get() < instant(bound) {
		h.follower.touch()
		return Position{view: v}, nil
	}
	d := h.newDemand(s, bound)
	if err := h.meet(ctx, &d); err != nil {
		return Position{}, err
	}
	if !d.synced {
		return Position{view: d.view}, ErrLogUnavailable
	}
	return Position{view: d.view}, nil
}

// ChangesBetween returns the changes that the hub saw after one of its positions
// and up to another. It reports false if it no longer knows them all: it keeps
// the last 10,000. Then ask [Hub.Changed].
func (h *Hub) ChangesBetween(from, to Position) ([]Tag, bool) {
	if from.view == nil || to.view == nil {
		return nil, false
	}
	batches, ok := h.follower.table.between(from.view.tick, to.view.tick)
	var tags []Tag
	for _, b := range batches {
		tags = append(tags, b.tags...)
	}
	return tags, ok
}

// Changed reports, for each set of dependencies, whether any has changed since
// the position. It takes in at least all that an earlier call to [Hub.Position]
// saw, and asks the log only for what the hub cannot settle. What cannot be
// proved unchanged is reported as changed, also beside an error.
func (h *Hub) Changed(ctx context.Context, since Position, sets [][]Tag) ([]bool, error) {
	claims, answers := make([]claim, len(sets)), make([]bool, len(sets))
	for i, tags := range sets {
		claims[i], answers[i] = claim{view: since.view, cursor: since.cursor, listed: tags}, true
	}
	now, err := h.Position(ctx)
	if err != nil {
		// The log may lack this process's own changes, so only the table counts.
		for i, c := range claims {
			answers[i] = c.view == nil || h.judge(&c) != unchanged
		}
		return answers, err
	}
	verdicts, err := h.prove(ctx, now.view, claims)
	for i, v := range verdicts {
		answers[i] = v != unchanged
	}
	if err != nil {
		err = fmt.Errorf("%w: %w", ErrLogUnavailable, err)
	}
	return answers, err
}

// Tags returns the tags that an entry for key in the context's scope has before
// it is loaded: those of its key, its scope and its strategies. A structure that
// watches them is invalidated whenever that entry would be.
func (c *Typed[K, V]) Tags(ctx context.Context, key K) ([]Tag, error) {
	a, err := c.addressOf(stateOf(ctx), key)
	if err != nil {
		return nil, err
	}
	return c.tagsOf(a.owner, a.id, c.mergeTags(a.owner, nil, c.keyTagsOf(key))), nil
}

// Inherit passes on to the calling provider's entries what a structure's answer
// rests on, as a read of a typed cache does by itself: the tags that describe
// returns, and the lifetime that it has left, if that is not zero. Outside a
// provider it does nothing, and does not call describe.
func (h *Hub) Inherit(ctx context.Context, describe func() (tags []Tag, lifetime time.Duration)) {
	l := stateOf(ctx).activeLoad()
	if l == nil {
		return
	}
	tags, lifetime := describe()
	now := l.cache.hub.clock.now()
	l.update(func(f *findings) {
		if lifetime != 0 {
			f.limit = min(f.limit, now.add(lifetime))
		}
		if l.cache.hub == h {
			l.tags.add(tags...)
			return
		}
		lag := h.clock.now() - h.follower.view.Load().began.get()
		f.limit, f.timed = min(f.limit, now.add(shave(h.cfg.MaxStaleness))-max(lag, 0)), true
	})
}

// A SeenChange is a change, and when this process learned of it.
type SeenChange struct {
	Tag  Tag
	Seen time.Time
}

// RecentChanges returns up to limit of the changes that the hub saw last, newest
// first.
func (h *Hub) RecentChanges(limit int) []SeenChange {
	var out []SeenChange
	batches := h.follower.table.recentBatches()
	for i := len(batches) - 1; i >= 0; i-- {
		for j := len(batches[i].tags) - 1; j >= 0; j-- {
			if len(out) >= limit {
				return out
			}
			out = append(out, SeenChange{batches[i].tags[j], batches[i].at})
		}
	}
	return out
}

// Version returns the version of the domains for the tenant in ctx, or for all
// tenants together if it has none. The number only rises, and is higher after
// any change to one of the domains. It asks the log, which must be a
// [Versioner], as the shipped ones are.
func (h *Hub) Version(ctx context.Context, domains ...string) (uint64, error) {
	log, ok := h.cfg.Log.(Versioner)
	if !ok {
		return 0, fmt.Errorf("freshet: the log (%T) keeps no versions", h.cfg.Log)
	}
	if h.closed.Load() {
		return 0, ErrClosed
	}
	tags := make([]Tag, len(domains))
	for i, domain := range domains {
		if tags[i] = DependencyTag(domain, ScopeOf(ctx).Tenant); domain == "" || tags[i].Key != DomainKey {
			return 0, fmt.Errorf("freshet: %q is not a domain, so it has no version", domain)
		}
	}
	// The highest of several versions would miss a change to a lower one.
	var sum uint64
	for _, tag := range h.ns.watched(tags) {
		ctx := h.timeouts.Start(ctx)
		version, err := log.Version(ctx, Tag{tag.Name, DomainKey, tag.Tenant})
		ctx.Release()
		if err != nil {
			return 0, fmt.Errorf("%w: %w", ErrLogUnavailable, err)
		}
		sum += version
	}
	return sum, nil
}
