package core

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// A Source is where a read's answer came from.
type Source uint8

// The sources.
const (
	FromLocal Source = iota + 1
	FromStore
	FromProvider
)

func (s Source) String() string {
	if s < FromLocal || s > FromProvider {
		return "none"
	}
	return [...]string{"local", "store", "provider"}[s-1]
}

// Info says how a read was answered.
type Info struct {
	Source Source
	// Age is the time since the value was loaded or set, in whatever process.
	Age time.Duration
	// ExpiresIn is what is left of its lifetime: zero if it has no lifetime, and
	// negative if it is over or the provider called [Withhold].
	ExpiresIn time.Duration
	// Stale reports an answer that [Spec.Stale] allowed, or one made from such.
	Stale bool
	// Shared reports that the read joined another caller's load.
	Shared bool
	// Stamp is the value's stamp, in a cache that has a validator.
	Stamp string
}

// Get returns the value for key in the context's scope, loading it if no fresh
// one is held. The value reflects every change recorded more than the staleness
// bound before the call, and every one that this process recorded.
//
// Concurrent calls share a load. If ctx ends first, Get returns its error and
// the load goes on. A provider's error is returned as it is.
func (c *Typed[K, V]) Get(ctx context.Context, key K) (V, error) {
	s := stateOf(ctx)
	if e, _ := c.hit(s, key); e != nil {
		return c.result(e)
	}
	a, err := c.readOne(ctx, s, key, false)
	if err != nil {
		var zero V
		return zero, err
	}
	return c.result(a.entry)
}

// Lookup is [Typed.Get] that also says how the read was answered.
func (c *Typed[K, V]) Lookup(ctx context.Context, key K) (V, Info, error) {
	return c.lookup(ctx, key, false)
}

// Peek is [Typed.Lookup] that never calls the provider or a validator. If no
// fresh value is held it returns [ErrNotFound].
func (c *Typed[K, V]) Peek(ctx context.Context, key K) (V, Info, error) {
	return c.lookup(ctx, key, true)
}

func (c *Typed[K, V]) lookup(ctx context.Context, key K, peek bool) (value V, info Info, err error) {
	s := stateOf(ctx)
	e, now := c.hit(s, key)
	a := answer[K, V]{entry: e, source: FromLocal}
	if e == nil {
		if a, err = c.readOne(ctx, s, key, peek); err != nil {
			return value, info, err
		}
		now = c.hub.clock.now()
	}
	value, err = c.result(a.entry)
	return value, a.info(now), err
}

func (a *answer[K, V]) info(now instant) Info {
	info := Info{Source: a.source, Stale: a.stale, Shared: a.shared, Stamp: a.entry.stamp}
	info.Age, info.ExpiresIn = a.entry.times(now)
	if a.entry.private {
		info.ExpiresIn = -1
	}
	return info
}

// times returns the entry's age and remaining life, as Info gives them.
func (m *meta) times(now instant) (age, left time.Duration) {
	if expires := m.expires.get(); expires <= now {
		left = time.Duration(min(max(expires, m.loaded)-now, -1))
	} else if expires < forever {
		left = time.Duration(expires - now)
	}
	return time.Duration(max(now-m.loaded, 0)), left
}

// GetMany is [Typed.Get] for up to [MaxBatch] keys. It makes one round trip to
// each tier, and one call to a [BatchProvider]; another provider is called for
// up to 16 keys at a time. Overlapping calls share their loads.
//
// Keys that are not found are left out. If some keys fail, it returns the other
// values with [KeyErrors].
func (c *Typed[K, V]) GetMany(ctx context.Context, keys []K) (map[K]V, error) {
	values := make(map[K]V, min(len(keys), MaxBatch))
	return values, c.getMany(ctx, keys, func(key K, value V, _ *answer[K, V]) { values[key] = value })
}

// A Result is a value, and how it was read.
type Result[V any] struct {
	Value V
	Info  Info
}

// LookupMany is [Typed.GetMany] that also says how each key was answered.
func (c *Typed[K, V]) LookupMany(ctx context.Context, keys []K) (map[K]Result[V], error) {
	results := make(map[K]Result[V], min(len(keys), MaxBatch))
	return results, c.getMany(ctx, keys, func(key K, value V, a *answer[K, V]) {
		results[key] = Result[V]{value, a.info(c.hub.clock.now())}
	})
}

func (c *Typed[K, V]) getMany(ctx context.Context, keys []K, found func(K, V, *answer[K, V])) error {
	if len(keys) > MaxBatch {
		return fmt.Errorf("%w: cache %q: a batch of %d keys, and the limit is %d", ErrTooLarge, c.name, len(keys), MaxBatch)
	}
	wants, seen := make([]want[K, V], 0, len(keys)), make(map[K]bool, len(keys))
	for _, key := range keys {
		if !seen[key] {
			seen[key], wants = true, append(wants, want[K, V]{address: address[K]{key: key}})
		}
	}
	readErr := c.read(ctx, stateOf(ctx), wants, false)
	failed := KeyErrors[K]{}
	for i := range wants {
		w := &wants[i]
		if w.entry == nil {
			continue
		}
		if value, err := c.result(w.entry); err == nil {
			found(w.key, value, &w.answer)
		} else if !errors.Is(err, ErrNotFound) {
			failed[w.key] = err
		}
	}
	if readErr == nil && len(failed) > 0 {
		return failed
	}
	return readErr
}
