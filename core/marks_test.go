package core

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func everyTag() (tags []Tag) {
	for _, name := range []string{"a", "b", "c"} {
		for _, key := range []string{"", DomainKey, "a", "b"} {
			for _, tenant := range []string{"", "a", "b"} {
				tags = append(tags, Tag{name, key, tenant})
			}
		}
	}
	return append(tags, Tag{})
}

func TestTableAgreesWithOverlapsOnEveryPairOfTags(t *testing.T) {
	for _, change := range everyTag() {
		hub, _ := New(Config{})
		before := hub.follower.view.Load()
		if err := hub.invalidate(t.Context(), []Tag{change}); err != nil {
			t.Fatal(err)
		}
		for _, dep := range everyTag() {
			got := hub.follower.table.sinceTick(before.tick, []hashedTag{hashTag(dep)}) == changed
			if got != change.Overlaps(dep) {
				t.Errorf("change %#v, dependency %#v: changed is %v", change, dep, got)
			}
		}
		_ = hub.Close()
	}
}

func TestCollapsedTagsStillOverlapAllThatTheyDid(t *testing.T) {
	rng, all := rand.New(rand.NewPCG(1, 1)), everyTag()
	for range 500 {
		set, added := tagSet{limit: 1 + rng.IntN(6)}, make([]Tag, rng.IntN(12))
		for i := range added {
			added[i] = all[rng.IntN(len(all)-1)]
		}
		set.add(added...)
		if len(set.tags) > set.limit {
			t.Fatalf("%d tags, with a limit of %d", len(set.tags), set.limit)
		}
		for _, change := range all {
			if slices.ContainsFunc(added, change.Overlaps) && !slices.ContainsFunc(set.list(), change.Overlaps) {
				t.Fatalf("%v became %v, which %v does not reach", added, set.list(), change)
			}
		}
	}
}
