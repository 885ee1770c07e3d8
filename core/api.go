package core

import "context"

// An Accessor reads values by key. It is all that code which never writes needs
// to hold; [Typed] and [Projection] are accessors.
type Accessor[K comparable, V any] interface {
	Get(ctx context.Context, key K) (V, error)
}

// A Cache reads, writes and invalidates values by key, in the context's scope.
// [Typed] implements it.
type Cache[K comparable, V any] interface {
	Accessor[K, V]
	Set(ctx context.Context, key K, value V) error
	Invalidate(ctx context.Context, keys ...K) error
}

// An Invalidator records changes to tags. [Hub] implements it.
type Invalidator interface {
	Invalidate(ctx context.Context, tags ...string) error
}

// A Provider loads a value from its source.
//
// Its context has the values of the caller that started the load, but not that
// caller's deadline or cancellation, since others may be waiting too. It
// carries only the scope that the cache declared. To report that there is no
// such value, return an error that wraps [ErrNotFound].
type Provider[K comparable, V any] interface {
	Load(ctx context.Context, key K) (V, error)
}

// ProviderFunc makes a function a [Provider].
type ProviderFunc[K comparable, V any] func(ctx context.Context, key K) (V, error)

// Load calls f.
func (f ProviderFunc[K, V]) Load(ctx context.Context, key K) (V, error) { return f(ctx, key) }

// A BatchProvider is a [Provider] that can load many keys at once.
type BatchProvider[K comparable, V any] interface {
	Provider[K, V]
	// LoadMany returns the values that exist. With no error, a key left out is
	// not found. With an error, a key left out fails with it; with [KeyErrors],
	// only the keys named there do. Whatever the call depends on, every value
	// that it returns depends on.
	LoadMany(ctx context.Context, keys []K) (map[K]V, error)
}

// BatchFunc makes a function a [BatchProvider].
type BatchFunc[K comparable, V any] func(ctx context.Context, keys []K) (map[K]V, error)

// LoadMany calls f.
func (f BatchFunc[K, V]) LoadMany(ctx context.Context, keys []K) (map[K]V, error) {
	return f(ctx, keys)
}

// Load calls f with one key.
func (f BatchFunc[K, V]) Load(ctx context.Context, key K) (V, error) {
	values, err := f(ctx, []K{key})
	return pick(values, err, key)
}

// A ConditionalProvider is a [Provider] whose source can tell that a value has
// not changed, as an HTTP server does from an ETag. Its cache asks it again on
// every read, or once per [Plan.CheckEvery].
type ConditionalProvider[K comparable, V any] interface {
	Provider[K, V]
	// LoadIfChanged returns the value and its stamp, or [ErrNotModified] if the
	// value still has the given stamp. The stamp is empty if no value is held.
	LoadIfChanged(ctx context.Context, key K, stamp string) (V, string, error)
}

// An Observer is told of each call to a provider, to trace or time it.
type Observer interface {
	// StartLoad returns the context for a load of the given number of keys, and
	// a function that is called once with the load's error.
	StartLoad(ctx context.Context, cache string, keys int) (context.Context, func(error))
}
