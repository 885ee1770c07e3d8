package core

import (
	"context"
	"encoding/json"
	"fmt"
	"reflect"
	"time"
)

// An Inspection is what the tiers hold for one key. A tier that holds nothing,
// or that the cache does not use, is nil.
type Inspection struct {
	Local, Store *HeldEntry
}

// A HeldEntry describes an entry, fresh or not.
type HeldEntry struct {
	// Age and ExpiresIn are as in [Info].
	Age, ExpiresIn time.Duration
	// Tags are all that it depends on, its key and scope included.
	Tags []Tag
	// Changed are those of Tags that have changed since it was loaded, or that
	// the log can no longer vouch for. If there are any, it is stale.
	Changed []Tag
	// NotFound reports that it remembers [ErrNotFound].
	NotFound bool
	// Value is the value as JSON, or nil if it has no such form.
	Value json.RawMessage
}

// Inspect reports what is held for one key of the named cache, in the context's
// scope, for tools that do not know its types. It loads nothing. A string key is
// given as it is, any other as JSON, and the key of a [Value] is empty.
func (h *Hub) Inspect(ctx context.Context, cacheName, key string) (Inspection, error) {
	h.mu.RLock()
	c := h.caches[cacheName]
	h.mu.RUnlock()
	if c == nil {
		return Inspection{}, fmt.Errorf("freshet: the hub has no cache %q", cacheName)
	}
	return c.inspect(ctx, key)
}

func (c *Typed[K, V]) inspectKey(ctx context.Context, text string) (found Inspection, err error) {
	var key K
	if v := reflect.ValueOf(&key).Elem(); v.Kind() == reflect.String {
		v.SetString(text)
	} else if v.Type().Size() > 0 {
		if err := json.Unmarshal([]byte(text), &key); err != nil {
			return found, fmt.Errorf("freshet: cache %q has keys of type %T, written as JSON: %w", c.name, key, err)
		}
	}
	a, err := c.addressOf(stateOf(ctx), key)
	if err != nil {
		return found, err
	}
	d := c.hub.newDemand(&state{strict: true}, 0)
	if err := c.hub.meet(ctx, &d); err != nil {
		return found, err
	}
	if !d.synced {
		return found, ErrLogUnavailable
	}
	if e := c.localEntry(key, a.owner, a.hash); e != nil {
		if found.Local, err = c.describe(ctx, &a, e, Position{view: e.proved.Load()}); err != nil {
			return found, err
		}
	}
	if !c.shared {
		return found, nil
	}
	stored, err := c.hub.store.get(ctx, []string{c.keyPrefix + a.id})
	if err != nil {
		return found, err
	}
	if e, cursor := c.decode(&a, c.keyPrefix+a.id, stored[0], &d); e != nil {
		found.Store, err = c.describe(ctx, &a, e, PositionAt(cursor))
	}
	return found, err
}

func (c *Typed[K, V]) describe(ctx context.Context, a *address[K], e *entry[K, V], since Position) (*HeldEntry, error) {
	held := &HeldEntry{Tags: c.tagsOf(a.owner, a.id, e.found), NotFound: e.err != nil}
	held.Age, held.ExpiresIn = e.times(c.hub.clock.now())
	if !held.NotFound {
		held.Value, _ = json.Marshal(e.value) // nil if it has no such form
	}
	each := make([][]Tag, len(held.Tags))
	for i := range each {
		each[i] = held.Tags[i : i+1]
	}
	answers, err := c.hub.Changed(ctx, since, each)
	for i, isChanged := range answers {
		if isChanged {
			held.Changed = append(held.Changed, held.Tags[i])
		}
	}
	return held, err
}
