package core

import (
	"fmt"
	"time"
)

// A Strategy decides when a cache's entries stop being good. It does so once,
// in [Define], by adding to the cache's plan, so strategies combine freely and
// cost a hit nothing.
type Strategy interface {
	// Apply adds to the plan, or says what is wrong with the strategy. It keeps
	// what other strategies put there, or makes it stricter.
	Apply(plan *Plan) error
}

// StrategyFunc makes a function a [Strategy].
type StrategyFunc func(plan *Plan) error

// Apply calls f.
func (f StrategyFunc) Apply(plan *Plan) error { return f(plan) }

// A Plan is what a cache's strategies have decided. A zero field decides
// nothing: with an empty plan, an entry lives until it is invalidated or evicted.
type Plan struct {
	// Hub, Cache, Scope and Family say which cache is being defined. Changing
	// them has no effect.
	Hub    *Hub
	Cache  string
	Scope  ScopeKind
	Family string

	// Tags are what every entry depends on.
	Tags []string
	// TTL is an entry's lifetime, from the end of its load.
	TTL time.Duration
	// Idle ends an entry that goes unread for this long, even before its TTL.
	Idle time.Duration
	// Jitter shortens each lifetime by a random part of it, up to this fraction.
	Jitter float64
	// NotFoundTTL is how long [ErrNotFound] is remembered. By default it is not.
	NotFoundTTL time.Duration
	// RefreshAhead makes a read this close to the end of an entry's lifetime, and
	// in its second half, reload it in the background.
	RefreshAhead time.Duration
	// CheckEvery is how long a check by a [StampHook] or [ConditionalProvider]
	// serves reads that are not strict. By default every read has a check that
	// began after it did.
	CheckEvery time.Duration
	// Hooks are the functions that need the cache's key or value type.
	Hooks []Hook
}

// makePlan applies the strategies and checks the result.
func makePlan[K comparable, V any](hub *Hub, spec *Spec[K, V]) (plan Plan, typed hooks[K, V], err error) {
	for i, strategy := range spec.Strategies {
		if strategy == nil {
			return plan, typed, fmt.Errorf("Spec.Strategies[%d] is nil", i)
		}
		plan.Hub, plan.Cache, plan.Scope, plan.Family = hub, spec.Name, spec.Scope, spec.Family
		if err := strategy.Apply(&plan); err != nil {
			return plan, typed, err
		}
	}
	for _, hook := range plan.Hooks {
		if err := typed.add(hook); err != nil {
			return plan, typed, err
		}
	}
	if !(plan.Jitter >= 0 && plan.Jitter < 1) {
		return plan, typed, fmt.Errorf("Plan.Jitter is %v; it must be at least 0 and less than 1", plan.Jitter)
	}
	return plan, typed, notNegative("Plan", map[string]int64{
		"TTL": int64(plan.TTL), "Idle": int64(plan.Idle), "NotFoundTTL": int64(plan.NotFoundTTL),
		"RefreshAhead": int64(plan.RefreshAhead), "CheckEvery": int64(plan.CheckEvery),
	})
}
