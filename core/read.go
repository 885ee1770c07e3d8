package core

import (
	"context"
	"errors"
	"slices"
	"time"
)

// A read is one call that the hit path could not answer.
type read struct {
	demand
	ctx context.Context // lives for one call
	// peek means that the provider is not to be called.
	peek bool
	// patience fires at the soft timeout, and late records that it has.
	patience <-chan time.Time
	late     bool
}

// A want is one key of a read.
type want[K comparable, V any] struct {
	address[K]
	answer[K, V]
	flight *flight[K, V] // the one that it waits for
	led    bool          // this read started that flight
	alone  bool          // it may join no other caller's flight
}

// An answer is how a key was read. Its entry is nil until it is.
type answer[K comparable, V any] struct {
	entry         *entry[K, V]
	source        Source
	stale, shared bool
}

func (c *Typed[K, V]) readOne(ctx context.Context, s *state, key K, peek bool) (answer[K, V], error) {
	wants := [1]want[K, V]{{address: address[K]{key: key}}}
	err := c.read(ctx, s, wants[:], peek)
	return wants[0].answer, err
}

// read answers each of wants, whose keys differ. If it returns an error, some
// may be left unanswered.
func (c *Typed[K, V]) read(ctx context.Context, s *state, wants []want[K, V], peek bool) error {
	o, ownerHash, ok := c.ownerOf(s)
	if !ok {
		return c.errNoScope(s, o)
	}
	for i := range wants {
		wants[i].owner, wants[i].hash = o, hashKey(wants[i].key, ownerHash)
	}
	r := read{demand: c.hub.newDemand(s, c.bound), ctx: ctx, peek: peek}
	if s.bypass {
		// It works on a copy, which keeps other reads' wants off the heap.
		direct := slices.Clone(wants)
		defer copy(wants, direct)
		return c.readDirectly(&r, direct)
	}

	err := c.hub.meet(ctx, &r.demand)
	if err == nil {
		err = c.resolve(&r, wants)
	}
	if err != nil && r.parent != nil {
		r.parent.spoil()
	}
	took := (c.hub.clock.now() - r.now) / instant(max(len(wants), 1))
	for i := range wants {
		if w := &wants[i]; w.entry != nil {
			c.conclude(&r, w, took)
		}
	}
	return err
}

// resolve answers from the Local what it can, and waits on flights for the rest.
func (c *Typed[K, V]) resolve(r *read, wants []want[K, V]) error {
	open := 0
	for i := range wants {
		if w := &wants[i]; !c.answerLocally(r, w) && c.admit(r, w) {
			open++
		}
	}
	if open > 0 && c.stale.After > 0 {
		timer := time.NewTimer(c.stale.After)
		defer timer.Stop()
		r.patience = timer.C
	}
	// A flight that a want joined may turn out too old for it. By the third
	// attempt it joins only one that cannot, so every read ends.
	for attempt := 0; open > 0; attempt++ {
		if err := r.ctx.Err(); err != nil {
			return err
		}
		if j := c.board(r, wants, attempt); j != nil {
			j.run(r.ctx)
		}
		for i := range wants {
			w := &wants[i]
			if w.entry != nil {
				continue
			}
			if err := c.wait(r, w); err != nil {
				return err
			}
			if w.entry != nil {
				open--
			}
		}
	}
	return nil
}

func (c *Typed[K, V]) answerLocally(r *read, w *want[K, V]) bool {
	e := c.find(&w.address, r.now)
	switch {
	case e == nil || e.judge(r.view) != unchanged:
		return false
	case r.metBy(&e.meta):
		w.answer = answer[K, V]{entry: e, source: FromLocal}
	case !r.synced && c.stale.InOutage && e.expires.get() > r.now && r.checked(&e.meta) && r.toleratesStale(&e.meta):
		w.answer = answer[K, V]{entry: e, source: FromLocal, stale: true}
	}
	return w.entry != nil
}

// admit readies a want for a flight, or answers it with the reason that it can
// have none.
func (c *Typed[K, V]) admit(r *read, w *want[K, V]) bool {
	err := c.identify(&w.address)
	if err == nil {
		err = r.parent.checkAncestors(&c.cache, w.id)
	}
	if err != nil {
		c.refuse(r, w, err)
	}
	return w.entry == nil
}

// refuse answers a want with an error, unless a load of its own would avoid it.
func (c *Typed[K, V]) refuse(r *read, w *want[K, V], err error) {
	if errors.Is(err, errInBatch) {
		w.alone = true
		return
	}
	w.answer = answer[K, V]{entry: c.failure(&w.address, err, r.view, ""), source: FromProvider}
}

// wait waits for the want's flight, and answers the want if its result will do.
func (c *Typed[K, V]) wait(r *read, w *want[K, V]) error {
	f := w.flight
	if r.parent != nil {
		unlink, err := r.parent.waitFor(&f.node)
		if err != nil {
			c.refuse(r, w, err)
			return nil
		}
		defer unlink()
	}
	for !f.finished() {
		if r.late && c.answerStale(r, w) {
			return nil
		}
		select {
		case <-f.done:
		case <-r.patience:
			r.late = true
		case <-r.ctx.Done():
			return r.ctx.Err()
		}
	}
	if !w.led && !c.willDo(r, f) {
		w.alone = f.entry.private
		return nil
	}
	if !f.entry.failed() || !c.stale.OnError || !c.answerStale(r, w) {
		w.answer = answer[K, V]{entry: f.entry, source: f.source, stale: f.entry.stale, shared: !w.led}
	}
	return nil
}

// willDo judges the result of another caller's flight.
func (c *Typed[K, V]) willDo(r *read, f *flight[K, V]) bool {
	e := f.entry
	switch {
	case e.private:
		return false
	case f.job.follows(&r.demand):
		return true
	case e.judge(r.view) != unchanged:
		// The load began, a change was recorded, then this read began.
		return false
	}
	return e.failed() || r.metBy(&e.meta)
}

// answerStale answers with the old entry that the want's flight came across.
func (c *Typed[K, V]) answerStale(r *read, w *want[K, V]) bool {
	old := w.flight.held.Load()
	if old == nil || !r.toleratesStale(&old.entry.meta) {
		return false
	}
	w.answer = answer[K, V]{entry: old.entry, source: old.source, stale: true}
	return true
}

// conclude does what follows from an answer.
func (c *Typed[K, V]) conclude(r *read, w *want[K, V], took instant) {
	c.countAnswer(w.source, w.stale, took)
	if w.source != FromProvider && !w.stale {
		if c.plan.Idle > 0 {
			c.touch(w.entry, r.now)
		}
		if c.plan.RefreshAhead > 0 && !r.peek {
			c.refreshIfDue(r, w)
		}
	}
	if r.parent != nil {
		_ = c.identify(&w.address) // a key that is too large has already failed
		r.parent.inherit(&r.demand, &w.entry.meta, w.id, w.stale)
	}
}
