package core

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"
)

// A Hook is a typed function in a [Plan]. If its types are not the cache's,
// [Define] fails. Hooks run concurrently.
type Hook interface{ isHook() }

// A KeyTagsHook returns tags that the entry for a key depends on, whether or not
// the key has a value.
type KeyTagsHook[K comparable] func(key K) []string

// A TagsHook returns tags that an entry depends on.
type TagsHook[K comparable, V any] func(key K, value V) []string

// A LifetimeHook returns an entry's lifetime, in place of [Plan.TTL]. Zero
// leaves the choice to others, and a negative one keeps the value out of the
// cache. Of several hooks' lifetimes, the shortest holds.
type LifetimeHook[K comparable, V any] func(key K, value V) time.Duration

// A StampHook returns, for each key, a stamp that differs whenever its value
// does. It runs before the provider, which runs only if no entry has that stamp.
// Its results are read like those of [BatchProvider.LoadMany]. A cache has at
// most one.
type StampHook[K comparable] func(ctx context.Context, keys []K) (map[K]string, error)

// A WriteHook is called before a key is loaded or set. The function that it
// returns, if not nil, is called with the new value before that load or Set ends,
// unless it fails, is unchanged, is stale, or is for its caller alone. The value
// is shared, and must not be changed.
type WriteHook[K comparable, V any] func(ctx context.Context, key K) func(value V)

func (KeyTagsHook[K]) isHook()     {}
func (TagsHook[K, V]) isHook()     {}
func (LifetimeHook[K, V]) isHook() {}
func (StampHook[K]) isHook()       {}
func (WriteHook[K, V]) isHook()    {}

// hooks are a plan's hooks, with their types known.
type hooks[K comparable, V any] struct {
	keyTags   []KeyTagsHook[K]
	tags      []TagsHook[K, V]
	lifetimes []LifetimeHook[K, V]
	writes    []WriteHook[K, V]
	stamp     StampHook[K]
}

func (h *hooks[K, V]) add(hook Hook) error {
	var isNil bool
	switch fn := hook.(type) {
	case KeyTagsHook[K]:
		h.keyTags, isNil = append(h.keyTags, fn), fn == nil
	case TagsHook[K, V]:
		h.tags, isNil = append(h.tags, fn), fn == nil
	case LifetimeHook[K, V]:
		h.lifetimes, isNil = append(h.lifetimes, fn), fn == nil
	case WriteHook[K, V]:
		h.writes, isNil = append(h.writes, fn), fn == nil
	case StampHook[K]:
		if h.stamp != nil {
			return errors.New("two strategies give a validator; combine their stamps in one")
		}
		h.stamp, isNil = fn, fn == nil
	default:
		return fmt.Errorf("a strategy gives a %T, but the cache has key %v and value %v", hook, reflect.TypeFor[K](), reflect.TypeFor[V]())
	}
	if isNil {
		return fmt.Errorf("a strategy gives a nil %T", hook)
	}
	return nil
}

func (c *Typed[K, V]) keyTagsOf(key K) (tags []string) {
	for _, hook := range c.hooks.keyTags {
		tags = append(tags, hook(key)...)
	}
	return tags
}

func (c *Typed[K, V]) valueTagsOf(key K, value V) (tags []string) {
	for _, hook := range c.hooks.tags {
		tags = append(tags, hook(key, value)...)
	}
	return tags
}

// beforeWrite runs the write hooks, and returns what to call with the value.
func (c *Typed[K, V]) beforeWrite(ctx context.Context, key K) (witnesses []func(V)) {
	for _, hook := range c.hooks.writes {
		if witness := hook(ctx, key); witness != nil {
			witnesses = append(witnesses, witness)
		}
	}
	return witnesses
}

func afterWrite[V any](witnesses []func(V), value V) {
	for _, witness := range witnesses {
		witness(value)
	}
}
