package gocache

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/freshet-go/freshet/core"
)

// HubOptions configures a [HubStore] of values of type V, which is the type given
// to gocache's cache.New. The zero value works.
type HubOptions[V any] struct {
	// Name is the name of the cache on the hub. The default is "gocache".
	Name string
	// TTL is the lifetime of a value set without store.WithExpiration. By default
	// it has none.
	TTL time.Duration
	// LocalOnly and Codec are as in [core.Spec].
	LocalOnly bool
	Codec     core.Codec[V]
}

// A HubStore is a gocache store on a hub: it has the methods of gocache's
// store.StoreInterface, where O is store.Option and I is store.InvalidateOption.
// Set, Delete, Invalidate and Clear reach every process on the hub's log.
//
// Keys are strings, as gocache's caches make them. All callers share the entries,
// whatever their scope. It is safe for concurrent use.
type HubStore[O, I, V any] struct {
	cache        *core.Typed[string, V]
	entryOptions func([]O) core.EntryOptions
	tagsOf       func([]I) []string
}

// NewHubStore defines a cache on hub and returns it as a gocache store. Name only
// the first two type arguments, store.Option and store.InvalidateOption.
func NewHubStore[O ~func(*OS), I ~func(*IS), V, OS, IS any](hub *core.Hub, opts HubOptions[V]) (*HubStore[O, I, V], error) {
	expiration, err1 := field[OS, time.Duration]("Expiration")
	setTags, err2 := field[OS, []string]("Tags")
	invalidateTags, err3 := field[IS, []string]("Tags")
	if err := cmp.Or(err1, err2, err3); err != nil {
		return nil, err
	}
	if opts.TTL < 0 {
		return nil, fmt.Errorf("gocache: HubOptions.TTL is %v; make it positive, or zero for none", opts.TTL)
	}
	cache, err := core.Define(hub, core.Spec[string, V]{
		Name: cmp.Or(opts.Name, "gocache"), Scope: core.Global,
		LocalOnly: opts.LocalOnly, Codec: opts.Codec, Clone: cloneBytes[V],
		// A cache needs a provider, but gocache's callers do their own loading.
		Provider: core.ProviderFunc[string, V](func(context.Context, string) (none V, _ error) {
			return none, core.ErrNotFound
		}),
	})
	if err != nil {
		return nil, fmt.Errorf("gocache: %w", err)
	}
	return &HubStore[O, I, V]{
		cache: cache,
		entryOptions: func(options []O) core.EntryOptions {
			o := new(OS)
			*expiration(o) = opts.TTL
			for _, apply := range options {
				apply(o)
			}
			// To gocache's stores, a negative lifetime is none.
			return core.EntryOptions{TTL: max(*expiration(o), 0), Tags: usableTags(*setTags(o))}
		},
		tagsOf: func(options []I) []string {
			o := new(IS)
			for _, apply := range options {
				apply(o)
			}
			return usableTags(*invalidateTags(o))
		},
	}, nil
}

// field returns a function that finds the named field, of type F, in an S.
func field[S, F any](name string) (func(*S) *F, error) {
	if t := reflect.TypeFor[S](); t.Kind() == reflect.Struct {
		if f, ok := t.FieldByName(name); ok && len(f.Index) == 1 && f.Type == reflect.TypeFor[F]() {
			return func(s *S) *F { return reflect.ValueOf(s).Elem().Field(f.Index[0]).Addr().Interface().(*F) }, nil
		}
	}
	return nil, fmt.Errorf("gocache: %v has no field %s of type %v; call NewHubStore[store.Option, store.InvalidateOption]",
		reflect.TypeFor[S](), name, reflect.TypeFor[F]())
}

// usableTags gives a spelling to the empty tag, which gocache allows and a hub
// does not.
func usableTags(tags []string) []string {
	tags = slices.Clone(tags)
	for i := range tags {
		tags[i] = cmp.Or(tags[i], "gocache:")
	}
	return tags
}

// cloneBytes copies a value that is a []byte. Code that came from a remote store
// may reuse its buffers.
func cloneBytes[V any](value V) V {
	if b, ok := any(value).([]byte); ok {
		return any(bytes.Clone(b)).(V)
	}
	return value
}

func stringKey(key any) (string, error) {
	s, ok := key.(string)
	if !ok {
		return "", fmt.Errorf("gocache: the key is a %T; keys must be strings", key)
	}
	return s, nil
}

// Get returns the value under key, or [ErrNotFound].
func (s *HubStore[O, I, V]) Get(ctx context.Context, key any) (any, error) {
	value, _, err := s.GetWithTTL(ctx, key)
	return value, err
}

// GetWithTTL is Get that also returns what is left of the value's lifetime, or
// zero if it has none.
func (s *HubStore[O, I, V]) GetWithTTL(ctx context.Context, key any) (any, time.Duration, error) {
	k, err := stringKey(key)
	if err != nil {
		return nil, 0, err
	}
	value, info, err := s.cache.Peek(ctx, k)
	// A lifetime that ran out during the read would be passed on as "none".
	if errors.Is(err, core.ErrNotFound) || err == nil && info.ExpiresIn < 0 {
		err = ErrNotFound
	}
	if err != nil {
		return nil, 0, err
	}
	return value, info.ExpiresIn, nil
}

// Set keeps value, which must be a V, under key. Of the options it honours
// store.WithExpiration and store.WithTags. See [core.Typed.Set].
func (s *HubStore[O, I, V]) Set(ctx context.Context, key, value any, options ...O) error {
	k, err := stringKey(key)
	if err != nil {
		return err
	}
	v, ok := value.(V)
	if !ok && (value != nil || reflect.TypeFor[V]().Kind() != reflect.Interface) {
		return fmt.Errorf("gocache: the value is a %T, and store %q holds %v", value, s.cache.Name(), reflect.TypeFor[V]())
	}
	return s.cache.SetWith(ctx, k, v, s.entryOptions(options))
}

// Delete invalidates the value under key, if there is one.
func (s *HubStore[O, I, V]) Delete(ctx context.Context, key any) error {
	k, err := stringKey(key)
	if err != nil {
		return err
	}
	return s.cache.Invalidate(ctx, k)
}

// Invalidate passes the tags of store.WithInvalidateTags to [core.Hub.Invalidate],
// so they reach the hub's other caches too.
func (s *HubStore[O, I, V]) Invalidate(ctx context.Context, options ...I) error {
	return s.cache.Hub().Invalidate(ctx, s.tagsOf(options)...)
}

// Clear invalidates this store's values, and nothing else.
func (s *HubStore[O, I, V]) Clear(ctx context.Context) error { return s.cache.InvalidateAll(ctx) }

// GetType returns "freshet".
func (s *HubStore[O, I, V]) GetType() string { return "freshet" }
