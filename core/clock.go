package core

import (
	"math"
	"sync/atomic"
	"time"
)

// An instant is a reading of a hub's monotonic clock, in nanoseconds.
type instant int64

// The ends of time leave room for any sum or difference of instants.
const (
	never   instant = math.MinInt64 / 4
	forever instant = math.MaxInt64 / 4
)

// add returns t moved by d, but not past the ends of time.
func (t instant) add(d time.Duration) instant {
	return min(max(t+min(max(instant(d), never), forever), never), forever)
}

type atomicInstant struct{ n atomic.Int64 }

func (a *atomicInstant) get() instant  { return instant(a.n.Load()) }
func (a *atomicInstant) set(t instant) { a.n.Store(int64(t)) }

// raise moves the instant forward to t, and never back.
func (a *atomicInstant) raise(t instant) {
	for old := a.n.Load(); old < int64(t) && !a.n.CompareAndSwap(old, int64(t)); old = a.n.Load() {
	}
}

type clock struct {
	base time.Time
	fake func() time.Time
	_    [64]byte // keeps last, which is written often, off the hit path's cache line
	last atomic.Int64
	_    [56]byte
}

func newClock(fake func() time.Time) *clock {
	c := &clock{fake: fake}
	c.base = c.wall()
	return c
}

func (c *clock) wall() time.Time {
	if c.fake != nil {
		return c.fake()
	}
	return time.Now()
}

func (c *clock) now() instant {
	if c.fake != nil {
		return instant(c.fake().Sub(c.base))
	}
	return instant(time.Since(c.base))
}

// after returns an instant no earlier than now and later than any that it
// returned before. "Began after" is judged on these, so that two events which a
// coarse or stopped clock reads alike are still told apart.
func (c *clock) after(now instant) instant {
	for {
		last := c.last.Load()
		if next := max(int64(now), last+1); c.last.CompareAndSwap(last, next) {
			return instant(next)
		}
	}
}

func (c *clock) next() instant { return c.after(c.now()) }

// shave shortens a bound by a thousandth, which covers the drift of after and of
// the clock's rate.
func shave(d time.Duration) time.Duration { return d - d/1000 }
