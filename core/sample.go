package core

import (
	"math/rand/v2"
	"sync/atomic"
	"time"
	"unsafe"
)

// Hits are counted in stripes, and each draws a lot that says whether it is timed,
// and whether a Sampler is told of it.
const (
	// One hit in sampleEvery is a sample, and one in timedEvery is also timed.
	sampleEvery = 16
	timedEvery  = 256
	sampleLots  = 1 << 64 / sampleEvery
	timedLots   = 1 << 64 / timedEvery

	// samplePause thins the samples of a goroutine that does little but hit, down
	// to the timed ones. Locals drop much of such a flood, but after a look-up.
	samplePause = instant(10 * time.Microsecond)

	stripeBits = 6
)

// stripes let cores count without passing a cache line between them, which would
// cost as much as the rest of a hit.
type stripes [1 << stripeBits]stripe

type stripe struct {
	n       atomic.Uint64
	sampled atomicInstant // when the Local was last told of one
	_       [48]byte
}

// stripe returns the caller's. A goroutine's stack address picks it: nothing
// cheaper tells goroutines apart.
func (s *stripes) stripe() *stripe {
	var onStack byte
	address := uint64(uintptr(unsafe.Pointer(&onStack))) // only hashed
	return &s[address>>11*oddA>>(64-stripeBits)]
}

func (s *stripes) sum() (total uint64) {
	for i := range s {
		total += s[i].n.Load()
	}
	return total
}

// lot is the next hit's. Multiplying scatters the samples, so that no cycle of keys
// keeps step with them.
func (s *stripe) lot() uint64 { return (s.n.Load() + 1) * oddA }

// sample tells the Local of a read that the front hid from it, or lets the front
// answer the entry's next reads.
func (c *Typed[K, V]) sample(e *entry[K, V], inFront bool, s *stripe, lot uint64, now instant) {
	if !inFront {
		c.addToFront(e)
	} else if lot < timedLots || now-s.sampled.get() > samplePause {
		s.sampled.set(now)
		c.local.Get(e.hash)
	}
}

// find is the look-up of [Typed.hit], for reads that need more. The entry may be
// in any state.
func (c *Typed[K, V]) find(a *address[K], now instant) *entry[K, V] {
	e := c.front.Load().at(a.hash)
	inFront := e != nil && e.key == a.key && e.owner == a.owner
	if !inFront {
		e = c.localEntry(a.key, a.owner, a.hash)
	}
	if lot := rand.Uint64(); e != nil && lot < sampleLots {
		c.sample(e, inFront, c.counts.localHits.stripe(), lot, now)
	}
	return e
}
