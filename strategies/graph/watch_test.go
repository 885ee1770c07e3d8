package graph_test

import (
	"iter"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/strategies/graph"
)

// follow ranges over a watch. The function that it returns checks what was
// yielded since its last call, with "error" for an error.
func follow(t *testing.T, watch iter.Seq2[[]byte, error]) func(want ...string) {
	told := make(chan string, 100)
	go func() {
		for data, err := range watch {
			if err != nil {
				data = []byte("error")
			}
			told <- string(data)
		}
	}()
	return func(want ...string) {
		t.Helper()
		synctest.Wait()
		var got []string
		for len(told) > 0 {
			got = append(got, <-told)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("told %q, want %q", got, want)
		}
	}
}

func TestAnObserverIsToldOnlyWhenItsOwnResultChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := plain(t)
		told := follow(t, f.Watch(t.Context(), f.query(`{featured{title}}`)))
		told("error")
		f.write(`{featured{id}}`, `{"featured":{"id":"1"}}`)
		told()
		f.write(listQuery, listData)
		told(`{"featured":{"title":"A"}}`)

		f.write(`{featured{id year title}}`, `{"featured":{"id":"1","year":1,"title":"A"}}`)
		check(t, f.Update(f.retitle(2, "A")))
		told()
		f.write(`{featured{id}}`, `{"featured":{"id":"2"}}`)
		told()
		layer := must(f.Optimistic(f.retitle(2, "guess")))
		told(`{"featured":{"title":"guess"}}`)
		layer.Rollback()
		told(`{"featured":{"title":"A"}}`)
		f.Evict(album(2))
		told("error")
		check(t, f.Update(f.retitle(2, "back")))
		told(`{"featured":{"title":"back"}}`)
	})
}

func TestASlowObserverBlocksNoWriterAndSkipsToTheLatest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := plain(t)
		check(t, f.Update(f.retitle(1, "first")))
		next, stop := iter.Pull2(f.Watch(t.Context(), f.fragment(album(1), "title")))
		defer stop()
		_, _, _ = next()
		for _, title := range []string{"a", "b", "last"} {
			check(t, f.Update(f.retitle(1, title)))
		}
		if data, _, _ := next(); string(data) != `{"title":"last"}` {
			t.Fatalf("got %s", data)
		}
	})
}

func TestAnObserverIsToldOfExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, graph.Policies{TTL: time.Minute}, graph.Options{})
		f.write(listQuery, listData)
		told := follow(t, f.Watch(t.Context(), f.query(listQuery)))
		told(listData)
		time.Sleep(2 * time.Minute)
		told("error")
		f.write(listQuery, listData)
		told(listData)
	})
}

func TestWhatIsWatchedIsNotCollected(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := plain(t)
		f.write(`mutation{rename(id:1){album{id title}}}`, `{"rename":{"album":{"id":"1","title":"A"}}}`)
		next, stop := iter.Pull2(f.Watch(t.Context(), f.fragment(album(1), "title")))
		_, _, _ = next()
		watched := f.Collect()
		stop()
		if after := f.Collect(); watched != 0 || after != 1 {
			t.Fatalf("collected %d while watched and %d after, want 0 and 1", watched, after)
		}
	})
}
