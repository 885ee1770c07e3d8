package core

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// EntryOptions are what [Typed.SetWith] adds to one entry.
type EntryOptions struct {
	// TTL, if not zero, replaces the lifetime that the strategies give.
	TTL time.Duration
	// Tags are what the entry depends on, beside its cache's tags.
	Tags []string
}

// Set makes value the entry for key in the context's scope, and makes stale the
// older one in every process, with all that was derived from it.
//
// The last writer wins, and the caller vouches for the value: Set cannot tell
// that the source has changed again, and knows none of the tags that the provider
// would have found. After writing to a database, [Typed.Invalidate] is the safe
// call. If Set fails after its scope and key are accepted, the older entry is
// stale all the same.
func (c *Typed[K, V]) Set(ctx context.Context, key K, value V) error {
	return c.SetWith(ctx, key, value, EntryOptions{})
}

// SetWith is [Typed.Set] with a lifetime or tags for this entry.
func (c *Typed[K, V]) SetWith(ctx context.Context, key K, value V, opts EntryOptions) error {
	h, s := c.hub, stateOf(ctx)
	a, err := c.addressOf(s, key)
	if err != nil {
		return err
	}
	change := []Tag{c.keyTag(a.owner, a.id)}
	if s.bypass || h.closed.Load() {
		return h.invalidate(ctx, change)
	}
	witnesses := c.beforeWrite(c.narrow(ctx, a.owner), key)
	e := c.vouchedEntry(&a, value, opts)
	recorded, err := c.replace(ctx, a.id, e, change)
	if recorded {
		afterWrite(witnesses, e.value)
	}
	return err
}

// replace records the change to an entry's key, and puts the entry in the tiers.
func (c *Typed[K, V]) replace(ctx context.Context, id string, e *entry[K, V], change []Tag) (recorded bool, err error) {
	h := c.hub
	defer c.announce(id)()
	// The cursor has seen this change and no later one, so of two concurrent Sets
	// at most one entry is fresh.
	cursor, err := h.record(ctx, change, true)
	if err != nil {
		return false, err
	}
	// The old value is gone, so the new one is kept even if the caller has left.
	ctx = context.WithoutCancel(ctx)
	err = c.shareNow(ctx, id, e, cursor)
	if v := h.follower.confirm(change); v != nil && c.local != nil {
		verdicts, _ := h.prove(ctx, v, []claim{{cursor: cursor, of: &e.meta, id: id}})
		if e.proved.Store(v); verdicts[0] == unchanged {
			c.keep(e)
		}
	}
	return true, err
}

// announce makes new flights for a key wait until the function that it returns is
// called. Between a Set's change and its entry, a flight would miss, and its load
// would count as fresh and replace the entry after Set had returned.
func (c *Typed[K, V]) announce(id string) (end func()) {
	done := make(chan struct{})
	c.mu.Lock()
	defer c.mu.Unlock()
	c.setting.add(id, done)
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.setting.remove(id, done)
		close(done)
	}
}

// vouchedEntry returns the entry for a Set, as yet proved at no view.
func (c *Typed[K, V]) vouchedEntry(a *address[K], value V, opts EntryOptions) *entry[K, V] {
	if c.clone != nil {
		value = c.clone(value)
	}
	lifetime := opts.TTL
	if lifetime == 0 {
		lifetime = c.lifetimeOf(a.key, value)
	}
	tags := append(append(c.keyTagsOf(a.key), c.valueTagsOf(a.key, value)...), opts.Tags...)
	return c.newEntry(a, value, c.mergeTags(a.owner, nil, tags), &plain, nil, c.newLifespan(lifetime, c.hub.clock.next(), forever))
}

// shareNow writes a Set's entry to the store, and reports if it could not.
func (c *Typed[K, V]) shareNow(ctx context.Context, id string, e *entry[K, V], cursor Cursor) error {
	if !c.shared {
		return nil
	}
	body, err := c.encodeValue(e)
	if err != nil {
		c.counts.badEntries.Add(1)
		return err
	}
	if record, ok := c.newRecord(id, &e.meta, cursor, body); ok {
		if err := c.hub.store.set(ctx, []Record{record}); err != nil {
			return fmt.Errorf("freshet: cache %q: the old value is invalidated, but the store did not take the new one: %w", c.name, err)
		}
	}
	return nil
}

func (c *Typed[K, V]) addressOf(s *state, key K) (address[K], error) {
	o, ownerHash, ok := c.ownerOf(s)
	if !ok {
		return address[K]{}, c.errNoScope(s, o)
	}
	a := address[K]{key: key, owner: o, hash: hashKey(key, ownerHash)}
	err := c.identify(&a)
	return a, err
}

// Invalidate makes stale the entries for keys in the context's scope, and all
// that was derived from them. See [Hub.Invalidate] for when that takes effect.
func (c *Typed[K, V]) Invalidate(ctx context.Context, keys ...K) error {
	var refused error
	changes := make([]Tag, 0, len(keys))
	for _, key := range keys {
		if a, err := c.addressOf(stateOf(ctx), key); err != nil {
			refused = err
		} else {
			changes = append(changes, c.keyTag(a.owner, a.id))
		}
	}
	return errors.Join(refused, c.hub.invalidate(ctx, changes))
}

// InvalidateTenant makes stale one tenant's entries in this cache, whatever
// their key and user. In a cache whose scope has no tenant, that is all of them.
func (c *Typed[K, V]) InvalidateTenant(ctx context.Context, tenant string) error {
	if tenant == "" {
		return fmt.Errorf("%w: cache %q: InvalidateTenant was given no tenant", ErrNoScope, c.name)
	}
	return c.hub.invalidate(ctx, []Tag{c.keyTag(owner{tenant: tenant}, "")})
}

// InvalidateAll makes stale every entry of this cache, in every scope.
func (c *Typed[K, V]) InvalidateAll(ctx context.Context) error {
	return c.hub.InvalidateCache(ctx, c.name)
}
