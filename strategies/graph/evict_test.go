package graph_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/graph"
)

func TestAListWithAnEvictedMemberIsIncompleteUntilTheMemberReturns(t *testing.T) {
	f := plain(t)
	f.write(listQuery, listData)
	if !f.Evict(album(1)) || f.Evict(album(1)) {
		t.Fatal("Evict does not report whether the entity was held")
	}
	check(t, f.Update(f.retitle(3, "takes the free slot")))
	f.wantMissing(listQuery, "albums[0]")
	f.write(`{featured{id title}}`, `{"featured":{"id":"1","title":"A"}}`)
	f.want(listQuery, listData)
}

func TestAFieldIsEvictedForSomeArgumentsOrAll(t *testing.T) {
	f := plain(t)
	f.write(`{a:album(id:1){id title s:cover(size:1) cover} b:album(id:2){id}}`, `{"a":{"id":"1","title":"A","s":"s","cover":"c"},"b":null}`)
	evict := func(id graph.ID, name string, args graph.Vars) error {
		return f.Update(func(tx *graph.Tx) error { _, err := tx.EvictField(id, name, args); return err })
	}
	check(t, evict(album(1), "cover", graph.Vars{"size": 1}))
	f.wantMissing(`{album(id:1){cover(size:1)}}`, "album.cover")
	f.want(`{album(id:1){cover}}`, `{"album":{"cover":"c"}}`)
	check(t, evict(album(1), "cover", nil))
	f.wantMissing(`{album(id:1){title cover}}`, "album.cover")
	check(t, evict(f.schema.Root(), "album", graph.Vars{"id": 1}))
	f.wantMissing(`{album(id:1){title}}`, "album")
	f.want(`{album(id:2){title}}`, `{"album":null}`)
	check(t, evict(f.schema.Root(), "album", nil))
	f.wantMissing(`{album(id:2){title}}`, "album")
	wantError(t, evict(album(1), "nope", nil), "no field Album.nope")
	wantError(t, evict(album(1), "cover", graph.Vars{"nope": 1}), `no argument "nope"`)
}

func TestFieldsExpireByTheirOwnTTL(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		policies := fieldPolicy("Album", "title", graph.FieldPolicy{TTL: time.Second})
		policies.TTL = time.Minute
		f := newFixture(t, policies, graph.Options{})
		for range 2 {
			f.write(listQuery, listData)
			time.Sleep(900 * time.Millisecond)
			f.want(listQuery, listData)
		}
		time.Sleep(200 * time.Millisecond)
		f.wantMissing(listQuery, "albums[0].title")
		f.want(`{albums{id}}`, `{"albums":[{"id":"1"},{"id":"2"}]}`)
		if f.Snapshot().Entity(album(1)).Field("title").Exists() {
			t.Fatal("a view shows an expired field")
		}
		f.write(listQuery, listData)
		f.want(listQuery, listData)
		time.Sleep(2 * time.Minute)
		if n := f.Collect(); n != 2 || f.Snapshot().Bytes() != 0 {
			t.Fatalf("collected %d entities and left %d bytes", n, f.Snapshot().Bytes())
		}
	})
}

func TestAnUnreachableCycleIsCollected(t *testing.T) {
	f := plain(t)
	f.write(`{featured{id artist{id albums{id}}}}`, `{"featured":{"id":"8","artist":{"id":"8","albums":[{"id":"8"}]}}}`)
	f.write(listQuery, listData)
	check(t, f.Update(f.retitle(5, "written by fragment")))
	if n := f.Collect(); n != 0 {
		t.Fatalf("collected %d reachable entities", n)
	}
	f.write(`{featured{id}}`, `{"featured":null}`)
	if n := f.Collect(); n != 2 || f.Snapshot().Len() != 3 {
		t.Fatalf("collected %d and left %d, want 2 and 3", n, f.Snapshot().Len())
	}
	f.want(listQuery, listData)
}

func TestTheSizeBoundDropsTheLeastRecentlyUsed(t *testing.T) {
	const bound = 64 << 10
	f := newFixture(t, graph.Policies{}, graph.Options{MaxBytes: bound})
	f.write(listQuery, listData)
	lookup := func(i int) *graph.Query {
		return must(f.schema.Query(graph.Request{Query: `query($id:ID!){album(id:$id){id}}`, Variables: graph.Vars{"id": i}}))
	}
	for i := 10; i < 1000; i++ {
		data := fmt.Sprintf(`{"album":{"id":"%d"}}`, i)
		check(t, f.Write(lookup(i), []byte(data)))
		f.wantOf(lookup(i), data)
		f.want(listQuery, listData)
		if size := f.Snapshot().Bytes(); size > bound {
			t.Fatalf("%d bytes", size)
		}
	}
	f.wantOf(lookup(970), `{"album":{"id":"970"}}`)
	f.wantMissing(`{album(id:10){id}}`, "album")
}

func TestAWriteLargerThanALimitIsRefusedAndEvictsNothing(t *testing.T) {
	for limit, options := range map[string]graph.Options{"MaxBytes": {MaxBytes: 4096}, "MaxPayloadBytes": {MaxPayloadBytes: 4096}} {
		f := newFixture(t, graph.Policies{}, options)
		f.write(listQuery, listData)
		err := f.Update(f.retitle(1, strings.Repeat("x", 5000)))
		if wantError(t, err, limit); !errors.Is(err, core.ErrTooLarge) {
			t.Fatalf("got %v", err)
		}
		f.want(listQuery, listData)
	}
}

func TestAnObjectGivesUpItsOldestEdgesWithArguments(t *testing.T) {
	f := plain(t)
	check(t, f.Update(f.retitle(1, "A")))
	cover := func(size int) *graph.Query {
		return must(f.schema.Fragment(album(1), graph.Request{Query: `fragment F on Album{cover(size:$s)}`, Variables: graph.Vars{"s": -size}}))
	}
	for size := range 1024 {
		check(t, f.Write(cover(size), []byte(`{"cover":"c"}`)))
	}
	f.wantOf(f.fragment(album(1), "title"), `{"title":"A"}`)
	f.wantOf(cover(1), `{"cover":"c"}`)
	_, err := f.Read(cover(0))
	wantError(t, err, "missing cover")
}
