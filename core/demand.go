package core

import (
	"context"
	"time"
)

// A demand is how fresh a read's answer must be.
type demand struct {
	now   instant // when the read began
	start instant // the same, ordered among all other beginnings
	// need means that the answer must reflect every change recorded before it.
	need   instant
	strict bool
	parent *load // the load whose provider is reading, if any

	// view holds this process's own changes, and, if synced, all before need.
	view   *view
	synced bool
}

func (h *Hub) newDemand(s *state, bound time.Duration) demand {
	now := h.clock.now()
	d := demand{now: now, start: h.clock.after(now), strict: s.strict, parent: s.activeLoad()}
	d.need = d.start.add(-bound)
	switch p := d.parent; {
	case s.strict, p != nil && p.strict && p.cache.hub != h:
		d.need, d.strict = d.start, true
	case p != nil && p.cache.hub == h:
		// The outer read's demand passes inward, and has been met already.
		d.need, d.strict = max(d.need, p.need), p.strict
	}
	return d
}

// meet waits for the log as far as the demand needs, unless the log is down.
func (h *Hub) meet(ctx context.Context, d *demand) (err error) {
	d.view, d.synced, err = h.follower.await(ctx, d.need)
	return err
}

// confirmedAt returns a time before which an entry whose tags are unchanged
// reflects every recorded change.
func (d *demand) confirmedAt(m *meta) instant {
	if !d.synced {
		return m.asOf
	}
	return max(m.asOf, min(d.view.began.get(), d.start))
}

// live reports whether an entry whose tags are unchanged meets the demand, its
// stamp aside.
func (d *demand) live(m *meta) bool {
	return m.expires.get() > d.now && (d.synced || m.asOf > d.need) && (!d.strict || !m.timed && !m.stale)
}

// checked reports whether the entry's stamp was checked recently enough.
func (d *demand) checked(m *meta) bool {
	if !m.cache.validated {
		return true
	}
	need := d.start.add(-shave(m.cache.plan.CheckEvery))
	if d.strict {
		need = max(need, d.need)
	}
	return m.checked.get() > need
}

func (d *demand) metBy(m *meta) bool { return d.live(m) && d.checked(m) }

// toleratesStale reports whether the entry may be served marked stale.
func (d *demand) toleratesStale(m *meta) bool {
	c := m.cache
	if d.strict || c.stale.For == 0 || m.err != nil || m.judge(c.hub.follower.view.Load()) != unchanged {
		return false
	}
	freshUntil := m.expires.get()
	if c.validated {
		freshUntil = min(freshUntil, max(m.checked.get(), m.loaded).add(c.plan.CheckEvery))
	}
	if !d.synced {
		freshUntil = min(freshUntil, max(m.asOf, c.hub.follower.lastGood.get()).add(c.bound))
	}
	return c.hub.clock.now() < freshUntil.add(c.stale.For)
}
