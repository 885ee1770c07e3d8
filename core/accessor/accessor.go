// Package accessor gives typed, indexed, read-only views of cached values.
//
// A view is a [List], [Record], [Nested] or [Scalar], or a type of your own made
// of those and of any number of [Index] values. [Keyed] and [Keyless] attach the
// function that builds it to a cache. It is built once per loaded value in each
// process and ends with that value, so it is exactly as fresh as the cache.
//
// A view is a snapshot: later changes do not show in it, and it is safe for
// concurrent use. It never hands out the cached slice or map. Its elements are
// shared, and must not be changed, unless the cache has a [core.Spec.Clone]; then
// each caller and predicate gets copies, which the view makes by calling Clone on
// a collection of just those elements. The zero value of every view is empty.
package accessor

import (
	"context"

	"github.com/freshet-go/freshet/core"
)

// A Source is a cached value, sealed so that only a view can be made of it.
type Source[V any] struct {
	value V
	clone func(V) V // nil if elements are shared
}

// Of returns a Source for a value that is in no cache, as in a test of a view.
// The value must not be changed afterwards.
func Of[V any](value V) Source[V] { return Source[V]{value: value} }

// Keyed returns an accessor whose Get gives the view of one key's value. Call it
// once, beside the cache, not for each read.
func Keyed[K comparable, V, A any](cache *core.Typed[K, V], build func(Source[V]) A) *core.Projection[K, A] {
	return core.Project(cache, func(value V, clone func(V) V) A { return build(Source[V]{value, clone}) })
}

// Keyless is [Keyed] for a cache of one value per scope.
func Keyless[V, A any](cache *core.Value[V], build func(Source[V]) A) *Reader[A] {
	return &Reader[A]{Keyed(cache.Typed(), build)}
}

// A Reader gives views of a cache that has no key. It is safe for concurrent use.
type Reader[A any] struct {
	projection *core.Projection[core.NoKey, A]
}

// Get returns the view of the value of the context's scope; see [core.Typed.Get].
func (r *Reader[A]) Get(ctx context.Context) (A, error) { return r.projection.Get(ctx, core.NoKey{}) }
