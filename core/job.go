package core

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/freshet-go/freshet/internal/stack"
)

// fanOut is how many keys of one batch a provider loads at a time, if it cannot
// load them in one call.
const fanOut = 16

// A job works on the flights that one read started. It looks in the Local, then
// the store, then asks the provider. Whatever it finds is fresh as of its view,
// which was taken before it began.
type job[K comparable, V any] struct {
	demand
	c       *Typed[K, V]
	values  context.Context // the starting caller's, for its values
	flights []*flight[K, V]
	peek    bool
	refresh bool // it replaces entries that are still fresh
	singly  bool // it loads each key by a call of its own
	urgency urgency

	// Most jobs have one flight, which takes no allocation of its own.
	first     flight[K, V]
	onlyFirst [1]*flight[K, V]
}

func (c *Typed[K, V]) newJob(r *read, attempt int) *job[K, V] {
	j := &job[K, V]{demand: r.demand, c: c, values: r.ctx, peek: r.peek}
	j.flights, j.now = j.onlyFirst[:0], c.hub.clock.now()
	j.start = c.hub.clock.after(j.now)
	// It asks as much as a read that began now would, so that it does for all who
	// were waiting, whichever of them started it.
	if j.need = max(j.need, j.start.add(-c.bound)); j.strict && attempt > 0 {
		j.need = j.start
	}
	if v := c.hub.follower.view.Load(); v.began.get() > r.need {
		j.view, j.synced = v, true
	} else if !j.synced {
		j.view = v
	}
	return j
}

// follows reports whether the job began after a read and asks at least as much,
// so that its result will do whatever has changed since.
func (j *job[K, V]) follows(d *demand) bool {
	return j.start > d.start && j.view.tick >= d.view.tick && j.need >= d.need &&
		(j.strict || !d.strict) && (d.synced || !j.synced)
}

// run finishes what the tiers can answer, in the caller's goroutine, and leaves
// the rest to others, which outlive ctx.
func (j *job[K, V]) run(ctx context.Context) {
	j.protect(j.flights, func() { j.reuse(ctx, j.flights) })
	rest := unfinished(j.flights)
	switch {
	case len(rest) == 0:
	case j.peek:
		j.failPeek(ctx, rest)
	case j.refresh:
		j.protect(rest, func() { j.loadGroup(rest) })
	case ctx.Err() != nil:
		// The caller left in mid-search, but others may have joined.
		j.spawn(rest, func() {
			j.reuse(j.c.hub.ctx, rest)
			j.dispatch(unfinished(rest))
		})
	default:
		j.dispatch(rest)
	}
}

func (j *job[K, V]) failPeek(ctx context.Context, flights []*flight[K, V]) {
	if err := ctx.Err(); err != nil {
		j.fail(flights, err)
		return
	}
	j.fail(flights, ErrNotFound)
}

// dispatch starts the loads.
func (j *job[K, V]) dispatch(flights []*flight[K, V]) {
	switch {
	case len(flights) == 0:
	case len(flights) == 1 || !j.singly:
		j.spawn(flights, func() {
			stack.Grow()
			j.loadGroup(flights)
		})
	default:
		running := make(chan struct{}, fanOut)
		for i, f := range flights {
			j.spawn(flights[i:i+1], func() {
				// Another caller does not wait its turn in this one's batch.
				release, _ := acquire(j.c.hub.ctx, running, func() chan struct{} { return f.joined })
				defer release()
				// The place is free once the flight ends, even if its provider never does.
				j.dispatch(flights[i : i+1])
				<-f.done
			})
		}
	}
}

// acquire takes a place in slots, which may be nil, unless the channel that pass
// returns is closed first.
func acquire(ctx context.Context, slots chan struct{}, pass func() chan struct{}) (release func(), err error) {
	if slots == nil {
		return func() {}, nil
	}
	select {
	case slots <- struct{}{}:
		return func() { <-slots }, nil
	case <-pass():
		return func() {}, nil
	case <-ctx.Done():
		return func() {}, ctx.Err()
	}
}

func (j *job[K, V]) spawn(flights []*flight[K, V], fn func()) {
	if !j.c.hub.spawn(func() { j.protect(flights, fn) }) {
		j.fail(flights, ErrClosed)
	}
}

// protect runs fn, and fails the flights if it panics or ends its goroutine.
func (j *job[K, V]) protect(flights []*flight[K, V], fn func()) {
	returned := false
	defer func() {
		if !returned {
			err := newPanicError(recover())
			j.c.hub.cfg.Logger.Error("freshet: a load panicked", "cache", j.c.name, "error", err)
			j.fail(flights, err)
		}
	}()
	fn()
	returned = true
}

func newPanicError(recovered any) *PanicError {
	cause, ok := recovered.(error)
	if recovered == nil {
		cause = errors.New("runtime.Goexit was called")
	} else if !ok {
		cause = fmt.Errorf("%v", recovered)
	}
	return &PanicError{Cause: cause, Stack: debug.Stack()}
}

// fail ends with an error those of the flights that have no result.
func (j *job[K, V]) fail(flights []*flight[K, V], err error) {
	for _, f := range unfinished(flights) {
		if !j.peek && !errors.Is(err, ErrClosed) {
			j.c.counts.loadErrors.Add(1)
		}
		j.c.finish(f, j.c.failure(&f.address, err, j.view, f.load.Load().foundTags()), FromProvider)
	}
}

// failure returns an entry for an error that is not to be remembered.
func (c *Typed[K, V]) failure(a *address[K], err error, v *view, found packedTags) *entry[K, V] {
	return c.newEntry(a, *new(V), found, &extra{err: err}, v, c.newLifespan(0, never, never))
}
