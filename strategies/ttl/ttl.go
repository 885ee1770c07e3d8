// Package ttl gives a cache's entries lifetimes: fixed, sliding, or chosen for
// each entry. They hold in every tier, and combine with any other strategy.
//
// A provider chooses the lifetime of what it loads with [core.ExpireIn], and a
// writer with [core.Typed.SetWith].
package ttl

import (
	"fmt"
	"time"

	"github.com/freshet-go/freshet/core"
)

// Preset lifetimes for [For]. Where changes are invalidated, a lifetime is only
// the backstop for one that was not.
const (
	// Long suits data that changes with a release.
	Long = 30 * 24 * time.Hour
	// Medium suits data that people edit.
	Medium = 24 * time.Hour
	// Short suits data that changes unannounced.
	Short = 15 * time.Minute
)

// For ends each entry this long after it was loaded or set. Beside [Sliding] it
// is the maximum age. If it is given twice, the shorter holds.
func For(lifetime time.Duration) core.Strategy {
	return shorten("For", lifetime, func(p *core.Plan) *time.Duration { return &p.TTL })
}

// Sliding ends an entry once it has gone unread for this long.
//
// Reads renew the store's copy once per tenth of the idle time, not on every hit,
// so to another process an entry may end up to that much sooner.
func Sliding(idle time.Duration) core.Strategy {
	return shorten("Sliding", idle, func(p *core.Plan) *time.Duration { return &p.Idle })
}

// NotFound remembers for this long that a provider returned [core.ErrNotFound].
// Invalidating the key, or one of the tags known without a value, forgets it.
func NotFound(lifetime time.Duration) core.Strategy {
	return shorten("NotFound", lifetime, func(p *core.Plan) *time.Duration { return &p.NotFoundTTL })
}

// RefreshAhead reloads an entry in the background when it is read this close to
// the end of its lifetime, and in its second half. The read does not wait. If
// the reload fails, the entry runs out as usual.
func RefreshAhead(lead time.Duration) core.Strategy {
	return shorten("RefreshAhead", lead, func(p *core.Plan) *time.Duration { return &p.RefreshAhead })
}

func shorten(name string, d time.Duration, field func(*core.Plan) *time.Duration) core.Strategy {
	return core.StrategyFunc(func(p *core.Plan) error {
		if d <= 0 {
			return fmt.Errorf("ttl: %s(%v): the duration must be positive", name, d)
		}
		if held := field(p); *held == 0 || d < *held {
			*held = d
		}
		return nil
	})
}

// By gives each entry the lifetime that fn returns, in place of that of [For].
// Zero leaves that one, and a negative lifetime keeps the value out of the cache.
func By[K comparable, V any](fn func(key K, value V) time.Duration) core.Strategy {
	return core.StrategyFunc(func(p *core.Plan) error {
		p.Hooks = append(p.Hooks, core.LifetimeHook[K, V](fn))
		return nil
	})
}

// Jitter shortens each lifetime by a random part, up to the given fraction of it,
// so that entries loaded together do not end together.
func Jitter(fraction float64) core.Strategy {
	return core.StrategyFunc(func(p *core.Plan) error {
		if !(fraction >= 0 && fraction < 1) {
			return fmt.Errorf("ttl: Jitter(%v): the fraction must be at least 0 and less than 1", fraction)
		}
		p.Jitter = max(p.Jitter, fraction)
		return nil
	})
}
