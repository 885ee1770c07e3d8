package persist

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestEverySnapshotOfAMapKeepsItsContent(t *testing.T) {
	const keys = 3000
	type snapshot struct {
		got  Map[int, int]
		want map[int]int
	}
	random := rand.New(rand.NewPCG(1, 2))
	snapshots := []snapshot{{want: map[int]int{}}}
	for edit := range Edit(60) {
		from := snapshots[max(0, len(snapshots)-1-random.IntN(3))]
		s := snapshot{from.got, maps.Clone(from.want)}
		for range 300 {
			key := random.IntN(keys)
			s.got.Delete(edit, key)
			delete(s.want, key)
			if random.IntN(4) > 0 {
				s.want[key] = random.Int()
				s.got.Add(edit, key, s.want[key])
			}
		}
		snapshots = append(snapshots, s)
	}
	for i, s := range snapshots {
		for key := range keys {
			got, ok := s.got.Get(key)
			if want, held := s.want[key]; got != want || ok != held {
				t.Fatalf("snapshot %d, key %d: got %d, %t, want %d, %t", i, key, got, ok, want, held)
			}
		}
	}
}

func TestTableHoldsAnyIndexAndYieldsInOrder(t *testing.T) {
	var table Table[uint32]
	indexes := []uint32{0, 31, 32, 1024, 1 << 20, 1<<32 - 1}
	for _, i := range indexes {
		if table.Get(i) != nil {
			t.Fatalf("index %d is set too early", i)
		}
		table.Set(1, i, &i)
	}
	var got []uint32
	for item := range table.All() {
		got = append(got, *table.Get(*item))
	}
	if !slices.Equal(got, indexes) {
		t.Fatalf("got %v, want %v", got, indexes)
	}
}
