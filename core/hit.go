package core

// hit returns the local entry for key, and the time, if it can be served as it is.
// This is the whole of a hit: one reading of the clock, one look-up, no lock, no
// allocation, and no write that cores share.
func (c *Typed[K, V]) hit(s *state, key K) (*entry[K, V], instant) {
	if s.special {
		return nil, 0
	}
	hits := c.counts.localHits.stripe()
	lot, began := hits.lot(), instant(0)
	if lot < timedLots {
		began = c.hub.clock.now()
	}
	scope := s.scopeIn(c.family)
	hash := hashKey(key, c.ownerHash(scope))
	e := c.front.Load().at(hash)
	inFront := e != nil && e.key == key && c.owns(scope, &e.owner)
	if !inFront {
		// No entry is kept for a scope that lacks a part.
		o, _, _ := c.ownerOf(s)
		if e = c.localEntry(key, o, hash); e == nil {
			return nil, 0
		}
	}

	// Reading the clock waits for the processor's earlier loads, so it comes after
	// the look-up, whose own loads can then overlap the caller's.
	now, f := c.hub.clock.now(), c.hub.follower
	v := f.view.Load()
	if now >= e.due.get() || now-v.began.get() >= instant(c.bound) || e.proved.Load() != v && e.judge(v) != unchanged {
		return nil, 0
	}
	f.touch()
	if c.plan.Idle > 0 {
		c.touch(e, now)
	}
	hits.n.Add(1)
	if lot < timedLots {
		c.counts.hitTime.Add(int64(now-began) * timedEvery)
	}
	if lot < sampleLots {
		c.sample(e, inFront, hits, lot, now)
	}
	return e, now
}
