package graph_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/freshet-go/freshet/strategies/graph"
)

func TestATransactionCommitsOrVanishesWhole(t *testing.T) {
	f := plain(t)
	f.write(listQuery, listData)
	old, failure := f.Snapshot(), errors.New("no")
	change := func(tx *graph.Tx) {
		check(t, f.retitle(1, "X")(tx))
		check(t, f.retitle(2, "Y")(tx))
		if got := tx.Snapshot().Entity(album(2)).Field("title").Text(); got != "Y" {
			t.Errorf("the transaction reads %q", got)
		}
		f.want(listQuery, listData)
	}
	if err := f.Update(func(tx *graph.Tx) error { change(tx); return failure }); !errors.Is(err, failure) {
		t.Fatalf("got %v", err)
	}
	func() {
		defer func() { _ = recover() }()
		_ = f.Update(func(tx *graph.Tx) error { change(tx); panic(failure) })
	}()
	f.want(listQuery, listData)

	check(t, f.Update(func(tx *graph.Tx) error { change(tx); return nil }))
	f.want(`{albums{title}}`, `{"albums":[{"title":"X"},{"title":"Y"}]}`)
	if got := must(old.Read(f.query(listQuery))); string(got) != listData {
		t.Fatalf("an old snapshot reads %s", got)
	}
}

func TestATransactionGoesOnAfterAFailedWrite(t *testing.T) {
	f := plain(t)
	f.write(listQuery, listData)
	twice := f.query(`mutation{a:rename(id:1){album{id title}} b:rename(id:2){album{id}}}`)
	check(t, f.Update(func(tx *graph.Tx) error {
		check(t, f.retitle(2, "Y")(tx))
		wantError(t, tx.Write(twice, []byte(`{"a":{"album":{"id":"1","title":"half"}},"b":7}`)), "at b")
		return nil
	}))
	f.want(`{albums{title}}`, `{"albums":[{"title":"A"},{"title":"Y"}]}`)
}

func TestReadersNeverSeeHalfAWrite(t *testing.T) {
	f := plain(t)
	f.write(listQuery, `{"albums":[{"id":"1","title":""},{"id":"2","title":""}]}`)
	q := f.query(listQuery)
	var group sync.WaitGroup
	for worker := range 4 {
		group.Go(func() {
			for i := range 200 {
				title := fmt.Sprint(worker, i)
				err := f.Update(func(tx *graph.Tx) error { return errors.Join(f.retitle(1, title)(tx), f.retitle(2, title)(tx)) })
				got := must(graph.ReadAs[struct{ Albums []struct{ Title string } }](f.Snapshot(), q))
				if err != nil || got.Albums[0] != got.Albums[1] {
					t.Errorf("got %v, %v", got, err)
				}
			}
		})
	}
	group.Wait()
}

func TestLayersRollBackInAnyOrder(t *testing.T) {
	for _, order := range []string{"abc", "acb", "bac", "bca", "cab", "cba"} {
		f := plain(t)
		check(t, f.Update(f.retitle(1, "old ")))
		layers := map[rune]*graph.Layer{}
		for _, name := range "abc" {
			layers[name] = must(f.Optimistic(func(tx *graph.Tx) error {
				return f.retitle(1, tx.Snapshot().Entity(album(1)).Field("title").Text()+string(name))(tx)
			}))
		}
		q := f.fragment(album(1), "title")
		f.wantOf(q, `{"title":"old abc"}`)
		check(t, f.Update(f.retitle(1, "new ")))
		left := "abc"
		for _, name := range order {
			layers[name].Rollback()
			left = strings.ReplaceAll(left, string(name), "")
			f.wantOf(q, `{"title":"new `+left+`"}`)
		}
	}
}

func TestCommittingALayerReplacesTheGuess(t *testing.T) {
	f := plain(t)
	f.write(listQuery, listData)
	layer := must(f.Optimistic(func(tx *graph.Tx) error { tx.Evict(album(2)); return f.retitle(1, "guess")(tx) }))
	f.wantMissing(listQuery, "albums[1]")
	check(t, layer.Commit(f.retitle(1, "real")))
	layer.Rollback()
	f.want(`{albums{title}}`, `{"albums":[{"title":"real"},{"title":"B"}]}`)
}

func TestLayersAreLimited(t *testing.T) {
	f := plain(t)
	for range 256 {
		must(f.Optimistic(f.retitle(1, "guess")))
	}
	_, err := f.Optimistic(f.retitle(1, "guess"))
	wantError(t, err, "256 optimistic layers")
}
