package event

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/freshet-go/freshet/core"
)

// A Target is something that an event invalidates. [Define] reports one that is
// faulty: a nil cache or function, a cache of another hub, or a function of another
// event's details.
type Target struct {
	problem error
	details reflect.Type // what its function takes, if it has one
	hub     *core.Hub    // that of its cache, if it has one
	names   []string     // of its caches
	reloads bool

	invalidate action
	narrowed   action // what InTenant makes of invalidate, if it applies
	// load reads what invalidate reached, if that is known.
	load func(ctx context.Context, details any) error
}

// An action invalidates for one event. Its details are a pointer to the E that
// check has matched with the target's.
type action func(ctx context.Context, hub *core.Hub, details any) error

var (
	errNilCache = errors.New("the cache is nil")
	errNilFunc  = errors.New("the function is nil")
)

// Key is the entry for one key, in the event's scope.
func Key[E any, K comparable, V any](cache *core.Typed[K, V], key func(E) K) Target {
	if key == nil {
		return Target{problem: errNilFunc}
	}
	return Keys(cache, func(details E) []K { return []K{key(details)} })
}

// Keys is the entries for any number of keys, in the event's scope.
func Keys[E any, K comparable, V any](cache *core.Typed[K, V], keys func(E) []K) Target {
	if keys == nil {
		return Target{problem: errNilFunc}
	}
	t := entries(cache, func(details any) []K { return keys(*details.(*E)) })
	t.details = reflect.TypeFor[E]()
	return t
}

// Value is the value of a keyless cache, in the event's scope.
func Value[V any](cache *core.Value[V]) Target {
	if cache == nil {
		return Target{problem: errNilCache}
	}
	return entries(cache.Typed(), func(any) []core.NoKey { return []core.NoKey{{}} })
}

func entries[K comparable, V any](cache *core.Typed[K, V], keys func(details any) []K) Target {
	if cache == nil {
		return Target{problem: errNilCache}
	}
	return Target{
		hub:   cache.Hub(),
		names: []string{cache.Name()},
		invalidate: func(ctx context.Context, _ *core.Hub, details any) error {
			return cache.Invalidate(ctx, keys(details)...)
		},
		load: func(ctx context.Context, details any) (err error) {
			for chunk := range slices.Chunk(keys(details), core.MaxBatch) {
				_, failed := cache.GetMany(ctx, chunk)
				err = errors.Join(err, failed)
			}
			return err
		},
	}
}

// Cache is every entry of a cache, in every scope; see [Target.InTenant].
func Cache[K comparable, V any](cache *core.Typed[K, V]) Target {
	if cache == nil {
		return Target{problem: errNilCache}
	}
	t, family := Named(cache.Name()), cache.Stats().Family
	t.hub = cache.Hub()
	t.narrowed = func(ctx context.Context, _ *core.Hub, _ any) error {
		return cache.InvalidateTenant(ctx, core.FamilyScopeOf(ctx, family).Tenant)
	}
	return t
}

// Named is every entry of the caches with these names, for caches that the
// declaring package cannot import. Each must be defined on the event's hub.
func Named(names ...string) Target {
	if len(names) == 0 {
		return Target{problem: errors.New("it names no cache")}
	}
	names = slices.Clone(names)
	return Target{names: names, invalidate: func(ctx context.Context, hub *core.Hub, _ any) error {
		return hub.InvalidateCache(ctx, names...)
	}}
}

// Tags is every entry that depends on one of the tags, in every tenant; see
// [Target.InTenant]. Providers find tags as they run, so nothing can check at start
// that a tag is in use.
func Tags(tags ...string) Target {
	if len(tags) == 0 || slices.Contains(tags, "") {
		return Target{problem: errors.New("it has no tag, or an empty one")}
	}
	tags = slices.Clone(tags)
	return tagged(func(any) []string { return tags })
}

// TagsOf is [Tags] for tags that depend on the event, such as "album:3".
func TagsOf[E any](tags func(E) []string) Target {
	if tags == nil {
		return Target{problem: errNilFunc}
	}
	t := tagged(func(details any) []string { return tags(*details.(*E)) })
	t.details = reflect.TypeFor[E]()
	return t
}

func tagged(tags func(details any) []string) Target {
	return Target{
		invalidate: func(ctx context.Context, hub *core.Hub, details any) error {
			return hub.Invalidate(ctx, tags(details)...)
		},
		narrowed: func(ctx context.Context, hub *core.Hub, details any) error {
			return hub.InvalidateTenant(ctx, core.ScopeOf(ctx).Tenant, tags(details)...)
		},
	}
}

// Scope is all that a tenant, a user, or a user within a tenant has in any cache;
// see [core.Hub.InvalidateScope].
func Scope[E any](scope func(E) core.Scope) Target {
	if scope == nil {
		return Target{problem: errNilFunc}
	}
	return Target{details: reflect.TypeFor[E](), invalidate: func(ctx context.Context, hub *core.Hub, details any) error {
		return hub.InvalidateScope(ctx, scope(*details.(*E)))
	}}
}

// InTenant narrows a [Cache], [Tags] or [TagsOf] target to the tenant of the event's
// scope. Entries that have no tenant are still reached.
func (t Target) InTenant() Target {
	if t.problem == nil && t.narrowed == nil {
		t.problem = errors.New("InTenant applies only to Cache, Tags and TagsOf")
	}
	t.invalidate = t.narrowed
	return t
}

// Reload makes [Event.Emit] load a [Key], [Keys] or [Value] target again before it
// returns, so that the next reader does not wait. A key that is gone is no error.
func (t Target) Reload() Target {
	if t.problem == nil && t.load == nil {
		t.problem = errors.New("only Key, Keys and Value can Reload: other targets do not say which entries to load")
	}
	t.reloads = true
	return t
}

func (t Target) check(hub *core.Hub, details reflect.Type) error {
	switch {
	case t.problem != nil:
		return t.problem
	case t.invalidate == nil:
		return errors.New("the target is empty; make it with Key, Value, Cache, Tags or the like")
	case t.hub != nil && t.hub != hub:
		return fmt.Errorf("cache %q is defined on another hub", t.names[0])
	case t.details != nil && t.details != details:
		return fmt.Errorf("its function takes %v, but the event is %v", t.details, details)
	}
	return nil
}
