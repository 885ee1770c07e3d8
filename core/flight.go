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
		apart := w.alone || r.peek
		running := c.flights[w.id]
		if n := len(running); n > 0 && !apart {
			f := running[n-1]
			if f.job.follows(&r.demand) || attempt < 2 && (n >= maxOverlap || !c.overtaken(f, r.view)) {
				w.flight, w.led = f, false
				continue
			}
		}
		if j == nil {
			j = c.newJob(r, attempt)
		}
		slot := w.id
		if apart {
			slot = ""
		}
		w.flight, w.led = c.launch(j, &w.address, slot), true
	}
	return j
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
	f := &flight[K, V]{address: *a, job: j, slot: slot}
	f.done = make(chan struct{})
	j.flights = append(j.flights, f)
	if slot != "" {
		c.flights[slot] = append(c.flights[slot], f)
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
	if rest := slices.DeleteFunc(c.flights[f.slot], func(g *flight[K, V]) bool { return g == f }); len(rest) > 0 {
		c.flights[f.slot] = rest
	} else {
		delete(c.flights, f.slot)
	}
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
