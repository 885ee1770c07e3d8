package graph_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/strategies/graph"
)

func TestAnIncompleteReadSaysWhatIsMissing(t *testing.T) {
	f := plain(t)
	f.write(listQuery, listData)
	f.Evict(album(2))
	_, err := f.Read(f.query(`{all:albums{title year} count}`))
	incomplete, _ := errors.AsType[*graph.IncompleteError](err)
	want := []graph.Missing{{"all[0].year", album(1)}, {"all[1]", album(2)}, {"count", f.schema.Root()}}
	if incomplete == nil || !slices.Equal(incomplete.Missing, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestARepeatedReadIsALookup(t *testing.T) {
	f := plain(t)
	f.write(listQuery, listData)
	q := f.query(listQuery)
	first := must(f.Read(q))
	f.write(listQuery, listData)
	check(t, f.Update(f.retitle(3, "unrelated")))
	if again := must(f.Read(f.query(listQuery))); &again[0] != &first[0] {
		t.Fatal("unchanged data was rendered again")
	}
	if n := testing.AllocsPerRun(10_000, func() { must(f.Read(q)) }); n != 0 {
		t.Fatalf("%v allocations", n)
	}
}

func TestReadAsDecodesIntoEachTypeAskedFor(t *testing.T) {
	type titles struct{ Albums []struct{ Title string } }
	f := plain(t)
	f.write(listQuery, listData)
	q := f.query(listQuery)
	must(graph.ReadAs[map[string]any](f.Snapshot(), q))
	if got := must(graph.ReadAs[titles](f.Snapshot(), q)); got.Albums[1].Title != "B" {
		t.Fatalf("got %v", got)
	}
	check(t, f.Update(f.retitle(2, "C")))
	if got := must(graph.ReadAs[titles](f.Snapshot(), q)); got.Albums[1].Title != "C" {
		t.Fatalf("got %v", got)
	}
	_, err := graph.ReadAs[int](f.Snapshot(), q)
	wantError(t, err, "decoding")
}

func TestAViewWalksTheGraphWithoutCopying(t *testing.T) {
	f := plain(t)
	f.write(`{featured{id title year rating live meta cover artist{id albums{id}}}}`, `{"featured":{"id":"1","title":"a\"b",
		"year":7,"rating":1.5,"live":true,"meta":null,"cover":"c","artist":{"id":"2","albums":[{"id":"1"}]}}}`)
	s := f.Snapshot()
	v := s.Root().Field("featured").Field("artist").Field("albums").Index(0)
	id, _ := v.ID()
	year, _ := v.Field("year").Int()
	rating, _ := v.Field("rating").Float()
	live, _ := v.Field("live").Bool()
	got := []any{
		id, v.Type(), v.Field("title").Text(), v.Field("title").JSON(), year, rating, live, v.Field("meta").IsNull(),
		v.FieldWith("cover", graph.Vars{"size": 100}).Text(), v.Field("nonsense").Index(3).Field("id").Exists(),
	}
	if want := []any{album(1), "Album", `a"b`, `"a\"b"`, int64(7), 1.5, true, true, "c", false}; !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
	// The count is the whole process's, so it takes many runs to average out the rest.
	allocations := testing.AllocsPerRun(10_000, func() {
		for item := range s.Entity(album(1)).Field("artist").Field("albums").Items() {
			item.Field("cover").Text()
		}
	})
	if allocations != 0 {
		t.Fatalf("%v allocations", allocations)
	}
}

// Results are patched rather than read again, so they are compared with those of
// a graph that has never been read.
func TestAResultAfterManyEditsEqualsAFirstRead(t *testing.T) {
	f, fresh := plain(t), plain(t)
	random := rand.New(rand.NewPCG(1, 1))
	edit := func(key int) {
		title, artist, size := strings.Repeat("x", random.IntN(9)), random.IntN(3), random.IntN(3)
		albums := albumsOf("012345"[key:][:min(size, 6-key)])
		data := fmt.Sprintf(`{"id":"%d","title":%q,"artist":{"id":"%d","albums":%s}}`, key, title, artist, albums)
		check(t, f.Write(f.fragment(album(key), "id title artist{id albums{id}}"), []byte(data)))
	}
	for key := range 6 {
		edit(key)
	}
	f.write(`{albums{id} count}`, `{"albums":`+albumsOf("0142")+`,"count":1}`)
	const query = `{albums{artist{albums{title artist{albums{title}}} id} title} count}`
	for range 300 {
		for range 1 + random.IntN(2) {
			edit(random.IntN(6))
		}
		check(t, fresh.Restore(f.Save()))
		f.want(query, string(must(fresh.Read(fresh.query(query)))))
	}
}
