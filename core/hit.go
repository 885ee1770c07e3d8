package core

// hit returns the local entry for key if it can be served as it is. This is the
// whole of a hit: one reading of the clock, one look-up, no lock, no allocation,
// and no write that cores share.
func (c *Typed[K, V]) hit(s *state, key K) *entry[K, V] {
	o, ownerHash, ok := c.ownerOf(s)
	if !ok || s.special {
		return nil
	}
	now, hash := c.hub.clock.now(), hashKey(key, ownerHash)
	var e *entry[K, V]
	if f := c.front.Load(); f != nil {
		e = f.slot(hash).Load()
	}
	inFront := e != nil && e.key == key && e.owner == o
	if !inFront {
		if e = c.localEntry(key, o, hash); e == nil {
			return nil
		}
	}

	f := c.hub.follower
	v := f.view.Load()
	if now >= e.due.get() || now-v.began.get() >= instant(c.bound) || e.proved.Load() != v && e.judge(v) != unchanged {
		return nil
	}
	f.touch()
	if c.plan.Idle > 0 {
		c.touch(e, now)
	}
	// Multiplying scatters the samples, so that no cycle of keys keeps step with them.
	if lot := c.counts.localHits.add() * oddA; lot < sampleLots {
		c.sample(e, inFront, now, lot < timedLots)
	}
	return e
}

// One hit in sampleEvery is a sample, and one in timedEvery is also timed.
const (
	sampleEvery = 16
	timedEvery  = 256
	sampleLots  = 1 << 64 / sampleEvery
	timedLots   = 1 << 64 / timedEvery
)

func (c *Typed[K, V]) sample(e *entry[K, V], inFront bool, began instant, timed bool) {
	if timed {
		c.counts.hitTime.Add(int64(c.hub.clock.now()-began) * timedEvery)
	}
	if inFront {
		c.local.Get(e.hash)
	} else if f := c.front.Load(); f != nil {
		c.addToFront(f, e)
	}
}
