package core

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
)

// Invalidate makes stale every entry that depends on one of the tags, in every
// tenant, whatever scope ctx carries. A tag is a domain, such as "album", or one
// of its rows, such as "album:3"; invalidating a domain reaches its rows too.
//
// When it returns, this process sees the change. If it returns nil, every other
// does within its staleness bound. If the log did not acknowledge, it returns
// [ErrLogUnavailable] and keeps trying in the background. The same holds for
// every other way to invalidate, except that inside [Hub.Batch] or a transaction
// nothing takes effect until that ends.
func (h *Hub) Invalidate(ctx context.Context, tags ...string) error {
	return h.invalidateTags(ctx, "", tags)
}

// InvalidateTenant is [Hub.Invalidate] for a change that concerns one tenant. It
// reaches that tenant's entries, and those that have no tenant.
func (h *Hub) InvalidateTenant(ctx context.Context, tenant string, tags ...string) error {
	if tenant == "" {
		return fmt.Errorf("%w: InvalidateTenant was given no tenant", ErrNoScope)
	}
	return h.invalidateTags(ctx, tenant, tags)
}

func (h *Hub) invalidateTags(ctx context.Context, tenant string, tags []string) error {
	changes := make([]Tag, 0, len(tags))
	for _, tag := range tags {
		if tag != "" {
			changes = append(changes, ChangeTag(tag, tenant))
		}
	}
	err := h.invalidate(ctx, changes)
	if len(changes) < len(tags) {
		err = errors.Join(err, errors.New("freshet: an empty tag invalidates nothing"))
	}
	return err
}

// InvalidateScope makes stale a scope's entries in every cache. A tenant reaches
// the entries of all its users; a user reaches theirs in every tenant; both
// together reach that user's entries within that tenant.
func (h *Hub) InvalidateScope(ctx context.Context, scope Scope) error {
	tag, err := scopeTag(scope)
	if err != nil {
		return fmt.Errorf("freshet: InvalidateScope: %w", err)
	}
	return h.invalidate(ctx, []Tag{tag})
}

// InvalidateCache makes stale every entry, in every scope, of the caches with
// these names. They may be defined in another process only.
func (h *Hub) InvalidateCache(ctx context.Context, names ...string) error {
	tags := make([]Tag, len(names))
	for i, name := range names {
		tags[i] = Tag{Name: cacheTagName(name)}
	}
	return h.invalidate(ctx, tags)
}

// InvalidateAll makes stale every entry of the hub's namespace. A hub with no
// namespace reaches all namespaces on its log.
func (h *Hub) InvalidateAll(ctx context.Context) error {
	return h.invalidate(ctx, []Tag{{}})
}

// Batch calls fn, and records all that fn invalidates on this hub with the
// context given to it in one append, after fn returns and even if it fails.
func (h *Hub) Batch(ctx context.Context, fn func(context.Context) error) (err error) {
	s := derive(ctx)
	s.batch = &batch{hub: h}
	defer func() { err = errors.Join(err, h.invalidate(ctx, s.batch.end())) }()
	return fn(s)
}

// A batch gathers changes for one append.
type batch struct {
	hub   *Hub
	mu    sync.Mutex
	tags  []Tag
	ended bool
}

func (b *batch) add(h *Hub, tags []Tag) bool {
	if b == nil || b.hub != h {
		return false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.ended {
		b.tags = append(b.tags, tags...)
	}
	return !b.ended
}

func (b *batch) end() []Tag {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.ended = true
	return b.tags
}

// invalidate records changes wherever ctx directs them. It keeps the slice.
func (h *Hub) invalidate(ctx context.Context, tags []Tag) error {
	s := stateOf(ctx)
	switch {
	case h.closed.Load():
		return ErrClosed
	case len(tags) == 0 || s.batch.add(h, tags):
		return nil
	case s.tx != nil:
		h.counts.invalidations.Add(uint64(len(tags)))
		for chunk := range slices.Chunk(h.ns.recorded(tags), maxAppend) {
			if err := s.tx.Append(ctx, h.cfg.Log, chunk); err != nil {
				return err
			}
		}
		return nil
	}
	if _, err := h.record(ctx, tags, false); err != nil {
		return err
	}
	h.follower.confirm(tags)
	return nil
}

// record appends changes to the log. If that fails, they take effect here and
// are queued. If last is set, they come after all that is queued already.
func (h *Hub) record(ctx context.Context, tags []Tag, last bool) (cursor Cursor, err error) {
	h.counts.invalidations.Add(uint64(len(tags)))
	// The write that this reports has happened, even if its request has ended.
	if ctx.Err() != nil {
		ctx = context.WithoutCancel(ctx)
	}
	if last {
		err = h.follower.drain(ctx)
	}
	if err == nil {
		if cursor, err = h.follower.append(ctx, tags); err == nil {
			return cursor, nil
		}
	}
	h.follower.assume(tags, true)
	if h.closed.Load() {
		return "", ErrClosed
	}
	h.counts.logErrors.Add(1)
	return "", fmt.Errorf("%w: the change holds in this process and is queued: %w", ErrLogUnavailable, err)
}
