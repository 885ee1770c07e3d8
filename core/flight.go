package core

import (
	"slices"
	"sync/atomic"
)

// maxOverlap is how many flights for one key may run before a caller waits for
// the newest to end, even if it is known to be overtaken.
const maxOverlap = 4

// A flight is the search for one key's value, which concurrent callers share.
type flight[K comparable, V any] struct {
	node
	address[K]
	job *job[K, V]
	// slot is where the cache lists it for others to join; empty if nowhere.
	slot string
	// sets are the Sets of its key that were under way when it began.
	sets []chan struct{}
	// joined is closed when a second caller waits for it. It is nil unless the
	// flight may have to queue behind others of its batch.
	joined chan struct{}
	// next is the flight that those for whom this one was too old went on to. It
	// may have ended before the last of them wakes.
	next *flight[K, V]

	// held is an entry with unchanged tags that could not be served as it was:
	// one to check the stamp of, or to serve stale.
	held    atomic.Pointer[answer[K, V]]
	stamp   string // what the validator gave
	stamped bool
	// loaded means that its result is only being stored, so it cannot time out.
	loaded atomic.Bool

	// The result, which is set before done is closed.
	entry  *entry[K, V]
	source Source
}

// board puts each open want on a flight. It returns the job that must be run
// for those that found none to join.
func (c *Typed[K, V]) board(r *read, wants []want[K, V], attempt int) (j *job[K, V]) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range wants {
		w := &wants[i]
		if w.entry != nil {
			continue
		}
		f := c.flightToJoin(r, w, attempt)
		if w.led = f == nil; w.led {
			if j == nil {
				j = c.newJob(r, attempt)
			}
			slot := w.id
			if w.alone || r.peek {
				slot = ""
			}
			f = c.launch(j, &w.address, slot)
			if j.singly = j.singly || w.alone || c.batch == nil; j.singly && len(wants) > fanOut {
				f.joined = make(chan struct{})
			}
		} else if f.joined != nil && !isClosed(f.joined) {
			close(f.joined)
		}
		if w.flight != nil && !w.alone {
			w.flight.next = f
		}
		w.flight = f
	}
	return j
}

// flightToJoin returns a flight that is worth waiting for, if any. It needs c.mu.
func (c *Typed[K, V]) flightToJoin(r *read, w *want[K, V], attempt int) *flight[K, V] {
	if w.alone || r.peek {
		return nil
	}
	if last := w.flight; last != nil && last.next != nil && last.next.job.follows(&r.demand) {
		return last.next
	}
	running := c.flights[w.id]
	if len(running) == 0 {
		return nil
	}
	f := running[len(running)-1]
	if f.job.follows(&r.demand) || attempt < 2 && (len(running) >= maxOverlap || !c.overtaken(f, r.view)) {
		return f
	}
	return nil
}

// boardAlone gives a refresh its flight, unless the key is being refreshed.
// Readers do not join it: they have the entry that it replaces.
func (c *Typed[K, V]) boardAlone(j *job[K, V], a *address[K]) bool {
	slot := a.id + " refresh"
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.flights[slot]) > 0 {
		return false
	}
	c.launch(j, a, slot)
	return true
}

// launch adds a flight to a job. It needs c.mu.
func (c *Typed[K, V]) launch(j *job[K, V], a *address[K], slot string) *flight[K, V] {
	f := &j.first
	if len(j.flights) > 0 {
		f = new(flight[K, V])
	}
	f.address, f.job, f.slot, f.sets = *a, j, slot, slices.Clone(c.setting[a.id])
	f.done, f.urgency = make(chan struct{}), &j.urgency
	j.flights = append(j.flights, f)
	if slot != "" {
		c.flights.add(slot, f)
	}
	return f
}

// overtaken reports whether a change that v holds is already known to make the
// flight's result stale, so that waiting for it would be wasted.
func (c *Typed[K, V]) overtaken(f *flight[K, V], v *view) bool {
	tick := f.job.view.tick
	if tick >= v.tick {
		return false
	}
	tags := c.tagsOf(f.owner, f.id, f.load.Load().foundTags())
	return c.hub.follower.table.sinceTick(tick, hashTags(nil, tags)) == changed
}

// finish gives the flight its result, unless it has one.
func (c *Typed[K, V]) finish(f *flight[K, V], e *entry[K, V], source Source) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if f.entry != nil {
		return
	}
	f.entry, f.source = e, source
	c.flights.remove(f.slot, f)
	close(f.done)
}

func unfinished[K comparable, V any](flights []*flight[K, V]) (rest []*flight[K, V]) {
	for _, f := range flights {
		if !f.finished() {
			rest = append(rest, f)
		}
	}
	return rest
}

// A byID lists things under way by the id of their key, oldest first.
type byID[T comparable] map[string][]T

func (m byID[T]) add(id string, thing T) { m[id] = append(m[id], thing) }

func (m byID[T]) remove(id string, thing T) {
	if m[id] = slices.DeleteFunc(m[id], func(other T) bool { return other == thing }); len(m[id]) == 0 {
		delete(m, id)
	}
}

func isClosed(ch chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}
