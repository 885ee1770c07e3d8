package core

import "context"

// NoKey is the key of a cache that holds one value per scope.
type NoKey struct{}

// ValueFunc makes a function the [Provider] of a cache with no key.
type ValueFunc[V any] func(ctx context.Context) (V, error)

// Load calls f.
func (f ValueFunc[V]) Load(ctx context.Context, _ NoKey) (V, error) { return f(ctx) }

// A Value is a cache of one value per scope, such as a tenant's members or the
// application's plans.
type Value[V any] struct{ typed *Typed[NoKey, V] }

// DefineValue is [Define] for a cache with no key.
func DefineValue[V any](hub *Hub, spec Spec[NoKey, V]) (*Value[V], error) {
	typed, err := Define(hub, spec)
	if err != nil {
		return nil, err
	}
	return &Value[V]{typed}, nil
}

// Get returns the value of the context's scope; see [Typed.Get].
func (v *Value[V]) Get(ctx context.Context) (V, error) { return v.typed.Get(ctx, NoKey{}) }

// Lookup is Get that also says how the read was answered.
func (v *Value[V]) Lookup(ctx context.Context) (V, Info, error) { return v.typed.Lookup(ctx, NoKey{}) }

// Set replaces the value of the context's scope; see [Typed.Set].
func (v *Value[V]) Set(ctx context.Context, value V) error { return v.typed.Set(ctx, NoKey{}, value) }

// Invalidate makes stale the value of the context's scope.
func (v *Value[V]) Invalidate(ctx context.Context) error { return v.typed.Invalidate(ctx, NoKey{}) }

// Typed returns the same cache with all the methods of a keyed one.
func (v *Value[V]) Typed() *Typed[NoKey, V] { return v.typed }
