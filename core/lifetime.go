package core

import (
	"math/rand/v2"
	"time"
)

// A lifespan is an entry's times; see meta and extra.
type lifespan struct{ loaded, asOf, expires, limit instant }

// unlimited is the lifetime of an entry that has none.
const unlimited = time.Duration(forever)

// lifetimeOf returns the lifetime that the cache's strategies give a value.
func (c *Typed[K, V]) lifetimeOf(key K, value V) time.Duration {
	var chosen time.Duration
	for _, hook := range c.hooks.lifetimes {
		if d := hook(key, value); d != 0 && (chosen == 0 || d < chosen) {
			chosen = d
		}
	}
	if chosen != 0 {
		return chosen
	}
	return c.planned()
}

func (c *cache) planned() time.Duration {
	if c.plan.TTL > 0 {
		return c.plan.TTL
	}
	return unlimited
}

// newLifespan starts a lifetime now, and ends it by limit at the latest.
func (c *cache) newLifespan(lifetime time.Duration, asOf, limit instant) lifespan {
	now := c.hub.clock.now()
	if c.plan.Jitter > 0 && lifetime > 0 && lifetime < unlimited {
		lifetime -= time.Duration(rand.Float64() * c.plan.Jitter * float64(lifetime))
	}
	if lifetime < unlimited {
		limit = min(limit, now.add(max(lifetime, 0)))
	}
	life := lifespan{loaded: now, asOf: asOf, expires: limit, limit: limit}
	if c.plan.Idle > 0 {
		life.expires = min(limit, now.add(c.plan.Idle))
	}
	return life
}

// schedule sets when the entry next needs more than the hit path.
func (m *meta) schedule() {
	due := min(m.expires.get(), m.checkedUntil())
	if !m.refreshing.Load() {
		due = min(due, m.refreshAt())
	}
	m.due.set(due)
}

// checkedUntil returns when the last check of the entry's stamp stops serving.
func (m *meta) checkedUntil() instant {
	switch c := m.cache; {
	case !c.validated:
		return forever
	case c.plan.CheckEvery == 0:
		return never
	default:
		return m.checked.get().add(shave(c.plan.CheckEvery))
	}
}

// refreshAt returns when a read should start to reload the entry.
func (m *meta) refreshAt() instant {
	ahead := m.cache.plan.RefreshAhead
	if ahead == 0 || m.limit == forever {
		return forever
	}
	return max(m.limit.add(-ahead), m.loaded+(m.limit-m.loaded)/2)
}

// slide notes a read of an entry whose lifetime slides. It reports whether the
// store's copy has fallen a tenth of the idle time behind, and should be renewed.
func (m *meta) slide(now instant) bool {
	c := m.cache
	idle := instant(c.plan.Idle)
	next := min(now.add(c.plan.Idle), m.limit)
	// Smaller steps would have every core writing to a hot entry.
	if next-m.expires.get() <= idle>>10 {
		return false
	}
	m.expires.raise(next)
	m.schedule()
	stored := m.stored.get()
	return c.shared && !m.timed && (next-stored > idle/10 || next == m.limit) && m.stored.n.CompareAndSwap(int64(stored), int64(next))
}

// touch slides a local entry's lifetime, with no I/O in the caller.
func (c *Typed[K, V]) touch(e *entry[K, V], now instant) {
	if e.slide(now) {
		c.hub.inBackground(func() {
			a := address[K]{key: e.key, owner: e.owner}
			if c.identify(&a) == nil {
				c.share(c.hub.ctx, []identified[K, V]{{a.id, e}})
			}
		})
	}
}

// refreshIfDue reloads, in the background, an entry that a read found near its
// end. The reload is tried once: if it fails, the entry runs out as usual.
func (c *Typed[K, V]) refreshIfDue(r *read, w *want[K, V]) {
	e := w.entry
	if r.now < e.refreshAt() || w.stale || c.identify(&w.address) != nil || !e.refreshing.CompareAndSwap(false, true) {
		return
	}
	// The reload outlives the read, so it is no part of a load that made the read.
	orphan := *r
	orphan.parent = nil
	j := c.newJob(&orphan, 0)
	j.refresh = true
	if !c.boardAlone(j, &w.address) {
		return
	}
	if !c.hub.inBackground(func() { j.run(c.hub.ctx) }) {
		e.refreshing.Store(false)
		j.fail(j.flights, ErrClosed) // nobody waits for a refresh
		return
	}
	e.schedule()
}
