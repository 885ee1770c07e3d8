package pgcache

import (
	"math/rand/v2"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/freshet-go/freshet/core"
)

// cursorOf has not seen id i+1 for each bit i of unseen, nor any id above 8.
func cursorOf(epoch int64, unseen uint8) core.Cursor {
	var ranges xidRanges
	open := false
	for i := range int64(9) {
		id, isUnseen := pgtype.Int8{Int64: i + 1, Valid: true}, i == 8 || unseen>>i&1 == 1
		if isUnseen && !open {
			ranges = append(ranges, pgtype.Range[pgtype.Int8]{Lower: id, UpperType: pgtype.Unbounded})
		} else if !isUnseen && open {
			last := &ranges[len(ranges)-1]
			last.Upper, last.UpperType = id, pgtype.Exclusive
		}
		open = isUnseen
	}
	return encodeCursor(epoch, ranges)
}

func TestCoversIsInclusionOfWhatWasSeen(t *testing.T) {
	var b *Backend
	for x := range 256 {
		for y := range 256 {
			if got, want := b.Covers(cursorOf(1, uint8(x)), cursorOf(1, uint8(y))), x&^y == 0; got != want {
				t.Fatalf("Covers(unseen %08b, unseen %08b) = %v", x, y, got)
			}
		}
	}
	c := cursorOf(1, 0b1010)
	if b.Covers(c, cursorOf(2, 0b1010)) {
		t.Error("a cursor covers one of another epoch")
	}
	if n := testing.AllocsPerRun(10_000, func() { b.Covers(c, c) }); n > 0 {
		t.Errorf("Covers allocates %v times", n)
	}
}

func FuzzCursor(f *testing.F) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 4 {
		f.Add(string(cursorOf(1, uint8(random.Uint32()))), string(cursorOf(1, uint8(random.Uint32()))))
	}
	f.Fuzz(func(t *testing.T, x, y string) {
		var b *Backend
		cx, cy := core.Cursor(x), core.Cursor(y)
		_, textX := cursorSQL(cx)
		_, textY := cursorSQL(cy)
		if valid := textX != "{}"; b.Covers(cx, cx) != valid {
			t.Errorf("%s covers itself: %v", textX, !valid)
		}
		if b.Covers(cx, cy) && b.Covers(cy, cx) && textX != textY {
			t.Errorf("%s and %s cover each other", textX, textY)
		}
	})
}
