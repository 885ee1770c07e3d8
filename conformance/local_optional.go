package conformance

import (
	"testing"

	"github.com/freshet-go/freshet/core"
)

func localLists(t *testing.T, open openLocal) {
	local := open(Size{Entries: 1000})
	lister := local.(core.Lister)
	fill(local, 100, itemSize)
	items := fill(local, 100, itemSize)
	local.Delete(hashed(0))
	for range lister.Items() {
		break // must not leave a lock held
	}
	listed := map[core.Item]int{}
	for it := range lister.Items() {
		listed[it]++
	}
	for i, it := range items[1:] {
		if listed[it] != 1 {
			t.Fatalf("Items yields item %d %d times", i+1, listed[it])
		}
	}
	if len(listed) != 99 {
		t.Errorf("Items yields %d items, and 99 are held", len(listed))
	}
}

func localCountsEvictions(t *testing.T, open openLocal) {
	local := open(Size{Entries: 100})
	counter := local.(core.EvictionCounter)
	fill(local, 50, itemSize)
	fill(local, 50, itemSize)
	local.Delete(hashed(0))
	if n := counter.Evictions(); n != 0 {
		t.Errorf("Evictions is %d after only replacements and a Delete", n)
	}
	fill(local, 1000, itemSize)
	eventually(t, "an eviction to be counted", func() bool { return counter.Evictions() > 0 })
	if n := counter.Evictions(); n > 1000 {
		t.Errorf("Evictions is %d after 1,000 items", n)
	}
}

func localReportsDrops(t *testing.T, open openLocal) {
	for _, size := range bothBounds(100) {
		local := open(size)
		local.(core.Sampler).OnDrop(func(it core.Item) { it.(*item).dropped.Store(true) })
		keys := map[*item]uint64{} // of the items that the Local took
		set := func(n int, size int64) {
			for i := range n {
				it := &item{size: size}
				if local.Set(hashed(i), it); holds(local, hashed(i), it) {
					keys[it] = hashed(i)
				}
			}
		}
		expectReported := func(after string) {
			t.Helper()
			eventually(t, "exactly the items dropped by "+after+" to be reported", func() bool {
				for it, key := range keys {
					if holds(local, key, it) == it.dropped.Load() {
						return false
					}
				}
				return true
			})
		}
		set(50, itemSize)
		set(25, itemSize)
		expectReported("replacement")
		local.Delete(hashed(30))
		expectReported("Delete")
		set(50, 5*itemSize)
		expectReported("growth")
		set(500, itemSize)
		expectReported("eviction")
	}
}
