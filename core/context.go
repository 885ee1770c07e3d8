package core

import "context"

// A state is a context that holds all that this package keeps in one, so that
// a read finds it in a single look-up.
type state struct {
	context.Context

	special  bool // any of strict, bypass and load is set: the hit path is not enough
	strict   bool
	bypass   bool
	scope    hashedScope
	families []hashedScope
	load     *load       // the load whose provider is calling
	tx       Transaction // where invalidations go instead of the log
	batch    *batch      // where invalidations gather before they go
}

type stateKey struct{}

var noState state

func (s *state) Value(key any) any {
	if key == (stateKey{}) {
		return s
	}
	return s.Context.Value(key)
}

func stateOf(ctx context.Context) *state {
	if s, ok := ctx.(*state); ok {
		return s
	}
	if s, ok := ctx.Value(stateKey{}).(*state); ok {
		return s
	}
	return &noState
}

// derive returns a child of ctx with a copy of its state.
func derive(ctx context.Context) *state {
	s := *stateOf(ctx)
	s.Context = ctx
	return &s
}

// Strict returns a context whose reads see every change recorded before they
// began. Each costs a read of the log, which concurrent readers share. A strict
// read is never answered stale, and the providers that it runs read strictly.
func Strict(ctx context.Context) context.Context {
	s := derive(ctx)
	s.strict, s.special = true, true
	return s
}

// IsStrict reports whether reads with ctx are strict: by [Strict], or because
// ctx belongs to a provider that a strict read is running.
func IsStrict(ctx context.Context) bool {
	s := stateOf(ctx)
	l := s.activeLoad()
	return s.strict || l != nil && l.strict
}

// Bypass returns a context whose reads call the provider directly, with the
// caller's own goroutine and deadline, and neither use nor leave an entry. It is
// for reads inside a transaction that has written. Set only invalidates.
func Bypass(ctx context.Context) context.Context {
	s := derive(ctx)
	s.bypass, s.special = true, true
	return s
}

// IsBypassed reports whether reads with ctx bypass the cache.
func IsBypassed(ctx context.Context) bool { return stateOf(ctx).bypass }

// WithTransaction returns a context that bypasses the cache, and whose
// invalidations are recorded by tx, to take effect if it commits. Programs call
// their backend's wrapper for it, such as pgcache's InTx.
func WithTransaction(ctx context.Context, tx Transaction) context.Context {
	s := derive(ctx)
	s.tx, s.batch, s.bypass, s.special = tx, nil, true, true
	return s
}

// activeLoad returns the load that s belongs to, unless it has ended: a
// goroutine that a provider left running is an ordinary caller.
func (s *state) activeLoad() *load {
	if s.load == nil || s.load.ended.Load() {
		return nil
	}
	return s.load
}

// A detached has a caller's values, and ends with the hub's context.
type detached struct {
	context.Context
	values context.Context
}

// Value asks the hub's context first. It has none of the caller's kind, but it is
// by a value that package context finds what will cancel a child.
func (d *detached) Value(key any) any {
	if value := d.Context.Value(key); value != nil {
		return value
	}
	return d.values.Value(key)
}
