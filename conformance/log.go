package conformance

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/core"
)

// A LogFixture is one log, which nothing else writes to during the test. The log
// must list at least 1,000 changes before it reports a gap.
type LogFixture struct {
	// Open returns a handle on the log, as another process would have. It is
	// called twice.
	Open func() core.Log
	// Losses are the ways in which the log can lose history, by name: a flush, an
	// eviction, a restart from an older snapshot. Calls may fail for a while after
	// one. It is optional.
	Losses map[string]func()
	// Trim does at once whatever the log does to stay small. It is optional.
	Trim func()
}

// Log tests a [core.Log], and its [core.Versioner] and [core.Ranker] if it has them.
// It calls fixture once for each rule, and once to learn the names of the losses.
func Log(t *testing.T, fixture func(t *testing.T) LogFixture) {
	open := func(t *testing.T) logs {
		f := fixture(t)
		l := logs{a: f.Open(), b: f.Open(), LogFixture: f}
		attach(t, l.a)
		attach(t, l.b)
		return l
	}
	run(t, logRules, open)

	var optional []rule[logs]
	sample := open(t)
	if _, ok := sample.a.(core.Versioner); ok {
		optional = append(optional, versionRules...)
	}
	if sample.Trim != nil {
		optional = append(optional, rule[logs]{"TrimmingHidesNoChange", logTrimming})
	}
	for _, name := range slices.Sorted(maps.Keys(sample.Losses)) {
		optional = append(optional, rule[logs]{"AdmitsLoss_" + name, func(t *testing.T, l logs) {
			logAdmitsLoss(t, l, l.Losses[name])
		}})
	}
	run(t, optional, open)
}

// logs is two handles on one log. Rules write through a and read through b.
type logs struct {
	a, b core.Log
	LogFixture
}

var logRules = []rule[logs]{
	{"ReadListsWhatTheCursorHasNotSeen", logReadLists},
	{"KeepsAnyTag", logKeepsAnyTag},
	{"ChangedFollowsOverlaps", logChangedFollowsOverlaps},
	{"ChangedAnswersEachQuestion", logChangedAnswersEach},
	{"RepeatedChangeIsSeenAgain", logRepeatedChange},
	{"CoversOrdersCursors", logCovers},
	{"ForeignCursorProvesNothing", logForeignCursor},
	{"LargeAppendIsNotLost", logLargeAppend},
	{"FollowerMissesNoConcurrentAppend", logFollower},
	{"ConcurrentAppendsAgreeOnAnOrder", logAppendsAgree},
	{"CancelledCallProvesNothing", logCancelledCall},
}

func row(name string, i int) core.Tag { return core.Tag{Name: name, Key: strconv.Itoa(i)} }

func rows(name string, n int) []core.Tag {
	tags := make([]core.Tag, n)
	for i := range tags {
		tags[i] = row(name, i)
	}
	return tags
}

func (l logs) append(t *testing.T, tags ...core.Tag) core.Cursor {
	t.Helper()
	cursor, err := l.a.Append(t.Context(), tags)
	must(t, "Append", err)
	return cursor
}

func (l logs) read(t *testing.T, since core.Cursor) core.Changes {
	t.Helper()
	changes, err := l.b.Read(t.Context(), since)
	must(t, "Read", err)
	if changes.Cursor == "" {
		t.Fatal("Read returned the empty cursor; even with a gap it must say where to go on from")
	}
	return changes
}

func (l logs) now(t *testing.T) core.Cursor {
	t.Helper()
	return l.read(t, "").Cursor
}

// expectRead requires exactly the given changes, and returns the next cursor.
func (l logs) expectRead(t *testing.T, since core.Cursor, want ...core.Tag) core.Cursor {
	t.Helper()
	changes := l.read(t, since)
	if changes.Gap || !maps.Equal(setOf(changes.Tags), setOf(want)) {
		t.Fatalf("Read returned %#v (gap: %t), want %#v", changes.Tags, changes.Gap, want)
	}
	return changes.Cursor
}

func setOf(tags []core.Tag) map[core.Tag]bool {
	set := map[core.Tag]bool{}
	for _, tag := range tags {
		set[tag] = true
	}
	return set
}

func (l logs) ask(t *testing.T, questions ...core.Question) []bool {
	t.Helper()
	answers, err := l.b.Changed(t.Context(), questions)
	must(t, "Changed", err)
	if len(answers) != len(questions) {
		t.Fatalf("Changed gave %d answers to %d questions", len(answers), len(questions))
	}
	return answers
}

// askEach puts one question for each tag.
func (l logs) askEach(t *testing.T, since core.Cursor, tags []core.Tag) []bool {
	t.Helper()
	questions := make([]core.Question, len(tags))
	for i := range tags {
		questions[i] = core.Question{Since: since, Tags: tags[i : i+1]}
	}
	return l.ask(t, questions...)
}

// expectNotHidden requires that neither Read nor Changed denies the changes.
func (l logs) expectNotHidden(t *testing.T, since core.Cursor, changed ...core.Tag) {
	t.Helper()
	changes := l.read(t, since)
	listed := setOf(changes.Tags)
	for i, answer := range l.askEach(t, since, changed) {
		tag := changed[i]
		if !answer {
			t.Fatalf("Changed denies the change to %v", tag)
		}
		if !changes.Gap && !listed[tag] && !slices.ContainsFunc(changes.Tags, tag.Overlaps) {
			t.Fatalf("Read reports neither the change to %v nor a gap", tag)
		}
	}
}

func logReadLists(t *testing.T, l logs) {
	tags := rows("album", 4)
	start := l.expectRead(t, l.now(t))
	first := l.append(t, tags[0])
	l.append(t, tags[1], tags[2], tags[1])
	l.expectRead(t, first, tags[1], tags[2])
	next := l.expectRead(t, start, tags[:3]...)
	l.expectRead(t, next)
	l.append(t, tags[3])
	l.expectRead(t, next, tags[3])
	l.expectRead(t, start, tags...)
}

func logKeepsAnyTag(t *testing.T, l logs) {
	// Any separator that joins fields unescaped confuses one of these pairs.
	var changed, unchanged []core.Tag
	for _, sep := range []string{":", "|", "/", ",", " ", "\t", "\n", "\x01", "\x1f", `"`, "'", `\`, "{", "}", "*", "%", "é"} {
		changed = append(changed, core.Tag{Name: "a" + sep + "b", Key: "c", Tenant: "d"})
		unchanged = append(unchanged,
			core.Tag{Name: "a", Key: "b" + sep + "c", Tenant: "d"},
			core.Tag{Name: "a", Key: "b", Tenant: "c" + sep + "d"})
	}
	long := strings.Repeat("x", 511)
	changed = append(changed,
		core.Tag{Name: long + "1", Key: long + "1", Tenant: long + "1"},
		core.Tag{Name: "@cache", Key: "#1"}, core.Tag{Name: "NULL", Key: "*", Tenant: "%"})
	unchanged = append(unchanged,
		core.Tag{Name: long + "1", Key: long + "2", Tenant: long + "1"},
		core.Tag{Name: "@Cache", Key: "#1"}, core.Tag{Name: "NULL", Key: "1", Tenant: "1"})

	start := l.now(t)
	l.append(t, changed...)
	l.expectRead(t, start, changed...)
	l.expectNotHidden(t, start, changed...)
	if i := slices.Index(l.askEach(t, start, unchanged), true); i >= 0 {
		t.Errorf("Changed takes %#v for another tag", unchanged[i])
	}
}

// tagShapes returns every way to fill a tag's fields from a few values.
func tagShapes() []core.Tag {
	tags := []core.Tag{{}}
	for _, name := range []string{"album", "artist"} {
		for _, key := range []string{"", core.DomainKey, "1", "2"} {
			for _, tenant := range []string{"", "acme", "globex"} {
				tags = append(tags, core.Tag{Name: name, Key: key, Tenant: tenant})
			}
		}
	}
	return tags
}

func logChangedFollowsOverlaps(t *testing.T, l logs) {
	shapes := tagShapes()
	for _, change := range slices.Backward(shapes) {
		before := l.now(t)
		l.append(t, change)
		l.expectRead(t, before, change)
		for i, got := range l.askEach(t, before, shapes) {
			// A log may be unsure of a tag with no key: few entries depend on one.
			asked := shapes[i]
			if want := change.Overlaps(asked); got != want && (want || asked.Key != "") {
				t.Fatalf("after a change to %#v, Changed(%#v) is %t", change, asked, got)
			}
		}
	}
}

func logChangedAnswersEach(t *testing.T, l logs) {
	tags := rows("album", 4)
	start := l.now(t)
	first := l.append(t, tags[0])
	second := l.append(t, tags[1])
	got := l.ask(t,
		core.Question{Since: second, Tags: tags},
		core.Question{Since: start, Tags: tags[:1]},
		core.Question{Since: first, Tags: tags[:1]},
		core.Question{Since: "", Tags: tags[3:]},
		core.Question{Since: first, Tags: []core.Tag{tags[3], tags[2], tags[1]}},
		core.Question{Since: start, Tags: tags[2:]})
	if want := []bool{false, true, false, true, true, false}; !slices.Equal(got, want) {
		t.Errorf("Changed answered %v, want %v", got, want)
	}
}

func logRepeatedChange(t *testing.T, l logs) {
	tag := row("album", 1)
	cursor := l.append(t, tag)
	// More than ten, in case positions are compared as text.
	for range 12 {
		next := l.append(t, tag)
		l.expectRead(t, cursor, tag)
		l.expectNotHidden(t, cursor, tag)
		cursor = next
	}
}

func logCovers(t *testing.T, l logs) {
	cursors := []core.Cursor{l.now(t)}
	for i := range 12 {
		appended := l.append(t, row("album", i))
		read := l.now(t)
		if !l.a.Covers(read, appended) {
			t.Fatal("the cursor of a Read does not cover that of the Append before it")
		}
		cursors = append(cursors, []core.Cursor{appended, read}[i%2])
	}
	for i, a := range cursors {
		for j, b := range cursors {
			if got := l.b.Covers(a, b); got != (i >= j) {
				t.Fatalf("Covers(cursor after %d changes, cursor after %d) is %t", i, j, got)
			}
			if log, ok := l.b.(core.Ranker); ok && i >= j && log.Rank(a).Before(log.Rank(b)) {
				t.Fatalf("the cursor after %d changes ranks before that after %d", i, j)
			}
		}
	}
}

func logForeignCursor(t *testing.T, l logs) {
	own := l.append(t, row("album", 1))
	for _, foreign := range append(awkwardBytes(), "", "1-1", "1:1:", strings.Repeat("\xff", len(own)), strings.Repeat("9", 5000), string(own[:1])) {
		cursor := core.Cursor(foreign)
		if !l.read(t, cursor).Gap {
			t.Errorf("Read(%.40q) reports no gap", cursor)
		}
		if !l.askEach(t, cursor, rows("artist", 1))[0] {
			t.Errorf("Changed since %.40q is false", cursor)
		}
		if l.b.Covers(own, cursor) || l.b.Covers(cursor, own) || l.b.Covers(cursor, cursor) {
			t.Errorf("Covers accepts %.40q", cursor)
		}
	}
	// A damaged cursor may be a valid one, but is never cause for an error.
	for i := range len(own) {
		for _, damaged := range []core.Cursor{own[:i], own[:i] + "\xff" + own[i+1:]} {
			l.b.Covers(damaged, own)
			l.read(t, damaged)
			l.askEach(t, damaged, rows("artist", 1))
		}
	}
}

func logLargeAppend(t *testing.T, l logs) {
	start, tags := l.now(t), rows("album", 5000)
	l.append(t, tags...)
	l.expectNotHidden(t, start, tags...)
	next := l.now(t)
	l.append(t, row("artist", 1))
	l.expectRead(t, next, row("artist", 1))
}

func logFollower(t *testing.T, l logs) {
	const writers, each = 8, 20
	tags, cursor := rows("album", writers*each), l.now(t)
	done := make(chan struct{})
	defer func() { <-done }()
	go func() {
		defer close(done)
		together(t, writers, func(w int) {
			for _, tag := range tags[w*each:][:each] {
				if _, err := l.a.Append(t.Context(), []core.Tag{tag}); err != nil {
					t.Errorf("Append: %v", err)
				}
			}
		})
	}()
	var seen []core.Tag
	for last := false; !last; {
		select {
		case <-done:
			last = true
		default:
		}
		changes := l.read(t, cursor)
		if changes.Gap || !l.b.Covers(changes.Cursor, cursor) {
			t.Fatalf("Read lost its place (gap: %t)", changes.Gap)
		}
		seen, cursor = append(seen, changes.Tags...), changes.Cursor
	}
	if !maps.Equal(setOf(seen), setOf(tags)) {
		t.Errorf("the follower saw %d of %d changes", len(setOf(seen)), len(tags))
	}
}

func logAppendsAgree(t *testing.T, l logs) {
	for round := range 5 {
		tags := rows(fmt.Sprint("round", round), 8)
		cursors := make([]core.Cursor, len(tags))
		together(t, len(tags), func(i int) {
			var err error
			if cursors[i], err = []core.Log{l.a, l.b}[i%2].Append(t.Context(), tags[i:i+1]); err != nil {
				t.Errorf("Append: %v", err)
			}
		})
		unseen := make([][]bool, len(tags))
		for i := range tags {
			if unseen[i] = l.askEach(t, cursors[i], tags); unseen[i][i] {
				t.Fatal("the cursor of an Append has not seen its own change")
			}
			for j := range i {
				if !unseen[i][j] && !unseen[j][i] {
					t.Fatal("the cursors of two Appends have each seen the other's change")
				}
			}
		}
	}
}

func logCancelledCall(t *testing.T, l logs) {
	start, tags := l.now(t), rows("album", 2)
	l.append(t, tags[0])
	if changes, err := l.b.Read(cancelled(t), start); err == nil && !changes.Gap && len(changes.Tags) == 0 {
		t.Error("a cancelled Read reports no change and no error")
	}
	if got, err := l.b.Changed(cancelled(t), []core.Question{{Since: start, Tags: tags}}); err == nil && !got[0] {
		t.Error("a cancelled Changed reports no change and no error")
	}
	if _, err := l.a.Append(cancelled(t), tags[1:]); err != nil {
		tags = tags[:1]
	}
	l.expectNotHidden(t, start, tags...)
}
