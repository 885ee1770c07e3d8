package core

import "time"

const sweepInterval = time.Minute

func (h *Hub) sweepEvery(interval time.Duration, local Lister) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			h.sweep(local)
			h.forgetHomes()
		case <-h.ctx.Done():
			return
		}
	}
}

// sweep frees the local entries that can never be served again. It also proves
// the others fresh, so that one which is seldom read stays within the table.
func (h *Hub) sweep(local Lister) {
	now, v := h.clock.now(), h.follower.view.Load()
	var dead []*meta
	for item := range local.Items() {
		if e, ok := item.(hasMeta); ok {
			if m := e.header(); m.expires.get().add(m.cache.stale.For) <= now || m.judge(v) == changed {
				dead = append(dead, m)
			}
		}
	}
	for _, m := range dead {
		item, _ := h.cfg.Local.Get(m.hash)
		if e, ok := item.(hasMeta); ok && e.header() == m {
			h.cfg.Local.Delete(m.hash)
		}
	}
}
