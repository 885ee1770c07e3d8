package core

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// A view is what this process knew of the log between two batches of changes.
// An entry points to the latest view at which it was proved fresh, so while
// nothing changes a hit compares two pointers.
type view struct {
	// tick numbers the views in order.
	tick uint64
	// began is when the latest read of the log that confirmed this view began:
	// the view holds every change recorded before then.
	began atomicInstant
	// The batch that made this view was unseen by from, and is seen by to.
	from, to Cursor
	// latest is the newest cursor that has seen no further change.
	latest atomic.Pointer[Cursor]
}

func (v *view) cursor() Cursor { return *v.latest.Load() }

// A verdict is what is known of whether some tags changed.
type verdict uint8

const (
	unchanged verdict = iota
	changed
	unknown // only the log can tell
)

const (
	filterBits = 14
	// tableMarks bounds each of the table's two generations. A change to a row
	// of one tenant writes two marks of its own.
	tableMarks = 1 << 16
	// recentTags bounds the changes that are kept whole.
	recentTags = 10_000
)

// A changeTable remembers the changes that this process has seen. It has one
// writer, which fills it before publishing the view: a reader that holds a view
// finds at least that view's changes here.
type changeTable struct {
	// filter holds, for each slot, the tick of the last change with a mark there.
	// It takes no lock, never forgets, and errs only towards "touched".
	filter [1 << filterBits]atomic.Uint64
	// reset is the tick of the last view whose changes are not all known.
	reset atomic.Uint64

	mu      sync.RWMutex
	marks   generations[*view] // the view that last wrote each mark
	horizon *view              // marks holds every change after this view
	lost    uint64             // everything from before this tick is stale
	recent  []seenBatch        // the latest views' batches, with no tick missing
	held    int                // the number of tags in recent
}

// A seenBatch is the changes that made one view.
type seenBatch struct {
	tick uint64
	at   time.Time
	tags []Tag
}

func (t *changeTable) slot(mark uint64) *atomic.Uint64 {
	return &t.filter[mark*oddA>>(64-filterBits)]
}

// record adds the changes that make v.
func (t *changeTable) record(v *view, tags []Tag, at time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.recent = append(t.recent, seenBatch{v.tick, at, tags})
	for t.held += len(tags); t.held > recentTags; t.recent = t.recent[1:] {
		t.held -= len(t.recent[0].tags)
		t.recent[0] = seenBatch{}
	}
	if slices.Contains(tags, Tag{}) {
		t.forget(v, true)
		return
	}
	for _, tag := range tags {
		for _, mark := range hashTag(tag).marks() {
			t.slot(mark).Store(v.tick)
			if dropped, ok := t.marks.put(mark, v); ok {
				t.horizon = dropped
			}
		}
	}
}

// recordGap notes that the changes which make v are unknown. If the log lost
// its history, it cannot vouch for older entries either.
func (t *changeTable) recordGap(v *view, lost bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.recent, t.held = nil, 0
	t.forget(v, lost)
}

func (t *changeTable) forget(v *view, lost bool) {
	t.reset.Store(v.tick)
	t.marks.clear()
	t.horizon = v
	if lost {
		t.lost = v.tick
	}
}

// untouched reports whether the filter alone shows that dep has not changed
// since tick. The caller checks reset.
func (t *changeTable) untouched(dep hashedTag, tick uint64) bool {
	if t.slot(dep.nameMark()).Load() <= tick {
		return true
	}
	for _, mark := range dep.probes() {
		if t.slot(mark).Load() > tick {
			return false
		}
	}
	return true
}

// sinceTick judges dependencies that were fresh at the given view.
func (t *changeTable) sinceTick(tick uint64, deps []hashedTag) verdict {
	gap := t.reset.Load() > tick
	if !gap {
		for len(deps) > 0 && t.untouched(deps[0], tick) {
			deps = deps[1:]
		}
		if len(deps) == 0 {
			return unchanged
		}
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	if tick < t.lost {
		return changed
	}
	for _, dep := range deps {
		for _, mark := range dep.probes() {
			if v, ok := t.marks.get(mark); ok && v.tick > tick {
				return changed
			}
		}
	}
	if tick < t.horizon.tick {
		return unknown
	}
	return unchanged
}

// sinceCursor judges dependencies that were fresh at a cursor, which may be
// another process's, and may lie inside one of this process's batches.
func (t *changeTable) sinceCursor(log Log, cursor Cursor, deps []hashedTag) verdict {
	t.mu.RLock()
	defer t.mu.RUnlock()
	result := unchanged
	if !log.Covers(cursor, t.horizon.to) {
		result = unknown
	}
	for _, dep := range deps {
		if t.untouched(dep, t.horizon.tick) {
			continue
		}
		for _, mark := range dep.probes() {
			v, ok := t.marks.get(mark)
			switch {
			case !ok || log.Covers(cursor, v.to):
			case log.Covers(v.from, cursor):
				return changed
			default:
				result = unknown
			}
		}
	}
	return result
}

// between returns the batches of the views after tick from, up to tick to. It
// reports false if some are no longer, or were never, known.
func (t *changeTable) between(from, to uint64) ([]seenBatch, bool) {
	if from >= to {
		return nil, true
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	if len(t.recent) == 0 || t.recent[0].tick > from+1 {
		return nil, false
	}
	first := t.recent[0].tick
	return slices.Clone(t.recent[from+1-first : to+1-first]), true
}

func (t *changeTable) recentBatches() []seenBatch {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Clone(t.recent)
}
