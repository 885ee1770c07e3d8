package conformance

import (
	"testing"

	"github.com/freshet-go/freshet/core"
)

func logTrimming(t *testing.T, l logs) {
	start, tags := l.now(t), rows("album", 20)
	cursors := make([]core.Cursor, len(tags))
	for i, tag := range tags {
		cursors[i] = l.append(t, tag)
	}
	l.append(t, tags[0])
	for range 2 {
		l.Trim()
		l.expectNotHidden(t, start, tags...)
		l.expectNotHidden(t, cursors[9], tags[10:]...)
		l.expectNotHidden(t, cursors[19], tags[0])
	}
	l.expectWorking(t)
}

func logAdmitsLoss(t *testing.T, l logs, lose func()) {
	behind, lost := l.now(t), rows("album", 5)
	var ahead core.Cursor
	for _, tag := range lost {
		ahead = l.append(t, tag)
	}
	lose()
	for _, log := range []core.Log{l.b, l.a} {
		eventually(t, "the log to answer after its loss", func() bool {
			// Changed goes first: it must not count on a Read to notice the loss.
			changed, err := log.Changed(t.Context(), []core.Question{{Since: behind, Tags: lost[:1]}})
			if err == nil && !changed[0] {
				t.Fatal("Changed denies a change that the log lost")
			}
			return err == nil
		})
	}
	l.expectNotHidden(t, behind, lost...)

	// A log that counts again from an earlier position reaches, and then passes,
	// the position of the old cursor.
	later := rows("artist", 2*len(lost))
	for i, tag := range later {
		cursor := l.append(t, tag)
		l.expectNotHidden(t, behind, lost...)
		l.expectNotHidden(t, ahead, later[:i+1]...)
		if l.b.Covers(ahead, cursor) {
			t.Fatal("a cursor from before the loss covers a change made after it")
		}
	}
	l.expectWorking(t)
}

// expectWorking requires that the log can again prove a tag unchanged.
func (l logs) expectWorking(t *testing.T) {
	t.Helper()
	start, tags := l.now(t), rows("genre", 2)
	l.append(t, tags[0])
	l.expectRead(t, start, tags[0])
	if got := l.askEach(t, start, tags); !got[0] || got[1] {
		t.Errorf("Changed answered %v, want [true false]", got)
	}
}

var versionRules = []rule[logs]{
	{"VersionRisesWithEachOverlappingChange", versionRises},
}

func versionRises(t *testing.T, l logs) {
	domains := []core.Tag{{Name: "album", Key: core.DomainKey}, {Name: "album", Key: core.DomainKey, Tenant: "acme"}}
	last := make([]uint64, len(domains))
	compare := func(after string, mustRise func(core.Tag) bool) {
		for i, domain := range domains {
			v, err := l.b.(core.Versioner).Version(t.Context(), domain)
			must(t, "Version", err)
			if v < last[i] || v == last[i] && mustRise(domain) {
				t.Fatalf("after %s, the version of %v went from %d to %d", after, domain, last[i], v)
			}
			last[i] = v
		}
	}
	never := func(core.Tag) bool { return false }
	compare("nothing", never)
	for range 2 {
		for _, change := range tagShapes() {
			l.append(t, change)
			compare("a change to "+change.String(), change.Overlaps)
		}
		if l.Trim != nil {
			l.Trim()
			compare("trimming", never)
		}
	}
}
