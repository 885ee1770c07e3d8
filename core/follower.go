package core

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// idleAfter is how long polling goes on after the last read.
	idleAfter = time.Second
	// minInterval bounds polling for tiny staleness bounds, whose readers wait
	// for the log instead.
	minInterval = 5 * time.Millisecond
	// maxRetry bounds the pause between tries of a log that is down.
	maxRetry = 500 * time.Millisecond
)

// A follower reads the log for one hub, one read at a time, and publishes what
// it learns as views. It is also the log's circuit breaker: once a read fails,
// readers stop waiting for the log until a read in the background succeeds.
type follower struct {
	view   atomic.Pointer[view]
	wanted atomic.Bool // someone has read since the last poll
	table  changeTable

	hub *Hub
	// private means that no one else appends to the log, so that a view stays
	// true until this hub changes it.
	private  bool
	down     atomic.Bool
	lastGood atomicInstant // when the last successful read began
	interval atomic.Int64  // the pause between polls, a time.Duration
	kick     chan struct{}

	mu        sync.Mutex
	running   bool    // the polling goroutine exists
	current   *poll   // the read under way
	next      *poll   // the read that waiters have asked for
	floor     instant // a read that began before this confirms nothing
	pending   tagSet  // changes that the log has not acknowledged
	replaying []Tag   // those of them that the current poll is appending
}

// A poll is one read of the log.
type poll struct {
	began instant
	done  chan struct{}
	err   error
	// waiters counts those who have joined it and not yet run again.
	waiters sync.WaitGroup
}

func newFollower(h *Hub, private bool) *follower {
	f := &follower{hub: h, private: private, kick: make(chan struct{}, 1), pending: tagSet{limit: maxPending}}
	first := newView(0, "", "", never)
	f.view.Store(first)
	f.table.horizon = first
	f.table.marks.limit = tableMarks
	f.lastGood.set(never)
	f.interval.Store(int64(forever))
	f.serve(h.cfg.MaxStaleness)
	if private {
		f.wanted.Store(true)
		f.catchUp()
	}
	return f
}

func newView(tick uint64, from, to Cursor, began instant) *view {
	v := &view{tick: tick, from: from, to: to}
	v.latest.Store(&v.to)
	v.began.set(began)
	return v
}

// serve makes polling frequent enough that readers with this bound do not wait.
func (f *follower) serve(bound time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.interval.Store(min(f.interval.Load(), int64(max(bound/5*2, minInterval))))
}

// touch notes that someone is reading, which keeps polling going.
func (f *follower) touch() {
	if !f.wanted.Load() {
		f.wake()
	}
}

func (f *follower) wake() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.wanted.Store(true)
	f.start()
}

// start makes sure that the polling goroutine runs. It needs f.mu.
func (f *follower) start() {
	if !f.running {
		f.running = f.hub.spawn(f.run)
	}
}

// await returns a view, and whether a read of the log that began after need has
// confirmed it. It waits for one poll at most, and not for a log that is down:
// invalidations that keep failing could otherwise hold a reader for ever.
func (f *follower) await(ctx context.Context, need instant) (*view, bool, error) {
	f.touch()
	if f.view.Load().began.get() <= need && !f.down.Load() {
		if err := f.readAfter(ctx, need); err != nil && ctx.Err() != nil {
			return nil, false, ctx.Err()
		}
	}
	if f.hub.closed.Load() {
		return nil, false, ErrClosed
	}
	v := f.view.Load()
	return v, v.began.get() > need, nil
}

// readAfter waits for a poll that begins after need, and returns its error.
func (f *follower) readAfter(ctx context.Context, need instant) error {
	f.mu.Lock()
	p := f.current
	switch {
	case f.hub.closed.Load():
		f.mu.Unlock()
		return ErrClosed
	case f.view.Load().began.get() > need:
		f.mu.Unlock()
		return nil
	case p == nil || p.began <= max(need, f.floor):
		p = f.request()
	}
	p.waiters.Add(1)
	f.mu.Unlock()

	defer p.waiters.Done()
	select {
	case <-p.done:
		return p.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// request asks for a poll as soon as can be. It needs f.mu.
func (f *follower) request() *poll {
	if f.next == nil {
		f.next = &poll{done: make(chan struct{})}
		f.start()
		select {
		case f.kick <- struct{}{}:
		default:
		}
	}
	return f.next
}

// run polls until the log is up, nothing is queued, and nobody has read for a while.
func (f *follower) run() {
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	lastWanted, retry := time.Now(), time.Duration(0)
	for {
		began := time.Now()
		if f.poll() == nil {
			retry = 0
			// Under synctest and -race, selecting on a timer that is due can crash Go 1.26.
			timer.Reset(max(time.Duration(f.interval.Load())-time.Since(began), time.Nanosecond))
		} else {
			retry = min(max(2*retry, 2*minInterval), maxRetry)
			timer.Reset(retry)
		}
		select {
		case <-f.kick:
			lastWanted = began
		case <-timer.C:
			if f.wanted.Swap(false) {
				lastWanted = began
			} else if time.Since(lastWanted) > idleAfter && f.retire() {
				return
			}
		case <-f.hub.ctx.Done():
			return
		}
	}
}

func (f *follower) retire() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.running = f.wanted.Load() || f.down.Load() || f.next != nil || len(f.pending.tags) > 0
	return !f.running
}

// poll replays the queued changes and then reads the log. In that order, a view
// is never confirmed while the log lacks one of this process's own changes.
func (f *follower) poll() error {
	f.mu.Lock()
	p := f.next
	if p == nil {
		p = &poll{done: make(chan struct{})}
	}
	select {
	case <-f.kick:
	default:
	}
	p.began = f.hub.clock.next()
	f.current, f.next = p, nil
	replay := f.pending.list()
	f.replaying, f.pending.tags = replay, nil
	f.mu.Unlock()

	var changes Changes
	if _, p.err = f.append(f.hub.ctx, replay); p.err == nil {
		replay = nil
		ctx := f.hub.timeouts.Start(f.hub.ctx)
		changes, p.err = f.hub.log.Read(ctx, f.view.Load().cursor())
		ctx.Release()
	}

	f.mu.Lock()
	f.current, f.replaying = nil, nil
	f.pending.add(replay...)
	wasDown := f.down.Swap(p.err != nil)
	if p.err == nil {
		f.apply(changes, p.began)
	} else {
		// Those waiting for the next read would only wait out a second timeout.
		f.failNext(p.err)
	}
	f.mu.Unlock()
	close(p.done)
	f.report(wasDown, p.err)
	// Strict readers come straight back. If the next poll left with the first of
	// them, the rest would wait out two round trips.
	p.waiters.Wait()
	return p.err
}

func (f *follower) failNext(err error) {
	if f.next != nil {
		f.next.err = err
		close(f.next.done)
		f.next = nil
	}
}

func (f *follower) report(wasDown bool, err error) {
	switch h := f.hub; {
	case h.closed.Load():
	case err != nil:
		h.counts.logErrors.Add(1)
		if !wasDown {
			h.cfg.Logger.Warn("freshet: the log is unavailable; reads go to providers", "error", err)
		}
	case wasDown:
		h.cfg.Logger.Info("freshet: the log is available again")
	}
}

// apply publishes the answer to a read that began at the given time. It needs
// f.mu.
func (f *follower) apply(changes Changes, began instant) {
	f.lastGood.set(began)
	if began < f.floor {
		began = never
	}
	old := f.view.Load()
	if !changes.Gap && len(changes.Tags) == 0 {
		old.latest.Store(&changes.Cursor)
		old.began.set(began)
		return
	}
	v := newView(old.tick+1, old.cursor(), changes.Cursor, began)
	if changes.Gap {
		f.table.recordGap(v, !f.hub.log.Covers(v.to, v.from))
		if v.from != "" {
			f.hub.counts.gaps.Add(1)
		}
	} else {
		f.table.record(v, changes.Tags, f.hub.clock.wall())
		f.hub.counts.changes.Add(uint64(len(changes.Tags)))
	}
	f.view.Store(v)
}

// catchUp reads a private log, which cannot fail or block.
func (f *follower) catchUp() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.floor != forever {
		changes, _ := f.hub.log.Read(f.hub.ctx, f.view.Load().cursor())
		f.apply(changes, forever)
	}
}

// stop releases all who wait, and ends the hit path. The hub is already closed.
func (f *follower) stop() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.floor = forever
	f.view.Load().began.set(never)
	f.failNext(ErrClosed)
}
