package conformance_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/freshet-go/freshet/conformance"
	"github.com/freshet-go/freshet/core"
)

var logFlaws = map[flaw]string{
	"records one tag a call":   "ReadListsWhatTheCursorHasNotSeen",
	"always reports a gap":     "ReadListsWhatTheCursorHasNotSeen",
	"joins fields with colons": "KeepsAnyTag",
	"has no wildcards":         "ChangedFollowsOverlaps",
	"spares shared entries":    "ChangedFollowsOverlaps",
	"ignores tenants":          "ChangedFollowsOverlaps",
	"asks about one tag":       "ChangedAnswersEachQuestion",
	"drops repeated tags":      "RepeatedChangeIsSeenAgain",
	"compares cursors as text": "CoversOrdersCursors",
	"trusts foreign cursors":   "ForeignCursorProvesNothing",
	"caps appends":             "LargeAppendIsNotLost",
	"passes over a change":     "FollowerMissesNoConcurrentAppend",
	"returns a future cursor":  "ConcurrentAppendsAgreeOnAnOrder",
	"swallows cancellation":    "CancelledCallProvesNothing",
	"trims silently":           "TrimmingHidesNoChange",
	"has no epoch":             "AdmitsLoss_flush",
	"versions what it holds":   "VersionRisesWithEachOverlappingChange",
}

func runLog(t *testing.T, f flaw) {
	conformance.Log(t, func(*testing.T) conformance.LogFixture {
		log := &sliceLog{flaw: f}
		return conformance.LogFixture{
			Open:   func() core.Log { return log },
			Losses: map[string]func(){"flush": log.flush},
			Trim:   log.trim,
		}
	})
}

// A sliceLog's cursors are an epoch and an index into changes.
type sliceLog struct {
	flaw flaw

	mu      sync.Mutex
	epoch   int
	changes []core.Tag
	trimmed int // changes before this may not be listed
}

func (l *sliceLog) flush() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.changes, l.trimmed = nil, 0
	if l.flaw != "has no epoch" {
		l.epoch++
	}
}

func (l *sliceLog) trim() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.trimmed = len(l.changes)
}

func cursorAt(epoch, index int) core.Cursor { return core.Cursor(fmt.Sprintf("e%d@%d", epoch, index)) }

func parseCursor(c core.Cursor) (epoch, index int, ok bool) {
	_, err := fmt.Sscanf(string(c), "e%d@%d", &epoch, &index)
	return epoch, index, err == nil && index >= 0
}

func (l *sliceLog) Append(_ context.Context, tags []core.Tag) (core.Cursor, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, tag := range tags {
		switch {
		case l.flaw == "records one tag a call" && i > 0, l.flaw == "caps appends" && i >= 4990,
			l.flaw == "drops repeated tags" && slices.Contains(l.changes, tag):
			continue
		case l.flaw == "joins fields with colons":
			fields := strings.SplitN(tag.Name+":"+tag.Key+":"+tag.Tenant, ":", 3)
			tag = core.Tag{Name: fields[0], Key: fields[1], Tenant: fields[2]}
		}
		l.changes = append(l.changes, tag)
	}
	if l.flaw == "returns a future cursor" {
		return cursorAt(l.epoch, (len(l.changes)+7)/8*8), nil
	}
	return cursorAt(l.epoch, len(l.changes)), nil
}

func (l *sliceLog) Read(ctx context.Context, since core.Cursor) (core.Changes, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	changes := core.Changes{Cursor: cursorAt(l.epoch, len(l.changes))}
	epoch, index, ok := parseCursor(since)
	switch {
	case l.flaw == "swallows cancellation" && ctx.Err() != nil, l.flaw == "trusts foreign cursors" && !ok:
	case !ok, epoch != l.epoch, l.flaw == "always reports a gap", index < l.trimmed && l.flaw != "trims silently":
		changes.Gap = true
	default:
		changes.Tags = slices.Clone(l.changes[min(max(index, l.trimmed), len(l.changes)):])
	}
	if l.flaw == "passes over a change" && len(changes.Tags) > 0 {
		changes.Tags = changes.Tags[1:]
	}
	return changes, nil
}

func (l *sliceLog) Changed(ctx context.Context, questions []core.Question) ([]bool, error) {
	answers := make([]bool, len(questions))
	if l.flaw == "denies every change" {
		return answers, nil
	}
	var changes core.Changes
	var listed map[core.Tag]bool
	for i, q := range questions {
		if i == 0 || q.Since != questions[i-1].Since {
			changes, _ = l.Read(ctx, q.Since)
			listed = map[core.Tag]bool{}
			for _, tag := range changes.Tags {
				listed[tag] = true
			}
		}
		if l.flaw == "asks about one tag" {
			q.Tags = q.Tags[:1]
		}
		answers[i] = changes.Gap || slices.ContainsFunc(q.Tags, func(asked core.Tag) bool {
			return listed[asked] || slices.ContainsFunc(changes.Tags, func(c core.Tag) bool { return l.reaches(c, asked) })
		})
	}
	return answers, nil
}

func (l *sliceLog) reaches(change, asked core.Tag) bool {
	switch {
	case l.flaw == "has no wildcards", l.flaw == "spares shared entries" && change.Tenant != "" && asked.Tenant == "":
		return false
	case l.flaw == "ignores tenants":
		change.Tenant = ""
	}
	return change.Overlaps(asked)
}

func (l *sliceLog) Covers(a, b core.Cursor) bool {
	if l.flaw == "compares cursors as text" {
		return a >= b
	}
	epochA, indexA, okA := parseCursor(a)
	epochB, indexB, okB := parseCursor(b)
	return okA && okB && epochA == epochB && indexA >= indexB
}

func (l *sliceLog) Version(_ context.Context, tag core.Tag) (version uint64, _ error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, change := range l.changes {
		if change.Overlaps(tag) && (i >= l.trimmed || l.flaw != "versions what it holds") {
			version++
		}
	}
	return version, nil
}
