package core_test

import (
	"testing"

	"github.com/freshet-go/freshet/core"
)

// The epoch is random, so an input is spliced onto the start of a real cursor.
func FuzzMemoryCursor(f *testing.F) {
	log, tags := core.NewMemoryLog(), []core.Tag{core.ChangeTag("album", "")}
	head, err := log.Append(f.Context(), tags)
	if err != nil {
		f.Fatal(err)
	}
	for _, kept := range []uint8{0, 8, 15, 16} {
		f.Add(kept, "\x00\x00\x00\x00\x00\x00\x00\x01"[:min(8, 16-kept)])
	}
	f.Fuzz(func(t *testing.T, kept uint8, rest string) {
		cursor := head[:min(int(kept), len(head))] + core.Cursor(rest)
		changes, _ := log.Read(t.Context(), cursor)
		changed, _ := log.Changed(t.Context(), []core.Question{{Since: cursor, Tags: tags}})
		if other := cursor != head; changed[0] != other || (changes.Gap || len(changes.Tags) > 0) != other {
			t.Fatalf("beside %x, the cursor %x gives %v and %+v", head, cursor, changed, changes)
		}
		if log.Covers(head, cursor) && log.Rank(head).Before(log.Rank(cursor)) {
			t.Fatalf("%x ranks before %x, which it covers", head, cursor)
		}
	})
}
