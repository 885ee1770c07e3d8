package graph_test

import (
	"context"
	"errors"
	"testing"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/graph"
)

const (
	renameQuery = `mutation{rename(id:1){album{id title}}}`
	renameData  = `{"rename":{"album":{"id":"1","title":"new"}}}`
)

// after returns a fetch that answers with data once meanwhile has run.
func after(meanwhile func(), data string) graph.Fetch {
	return func(context.Context, *graph.Query) ([]byte, error) {
		meanwhile()
		return []byte(data), nil
	}
}

// invalidate records a change, and has the graph apply it.
func (p process) invalidate(tag string) {
	check(p.t, p.hub.Invalidate(p.ctx, tag))
	p.now()
}

// The row may no longer be what the field finds, though other fields still reach it.
func TestAnInvalidatedLookUpDoesNotComeBackWithItsEntity(t *testing.T) {
	for _, tag := range []string{"Album:1", "Album"} {
		for _, when := range []string{"after the write", "during the fetch"} {
			t.Run(tag+" "+when, func(t *testing.T) {
				p := newProcess(t, core.Config{}, graph.Spec{})
				if land := p.hold(oneQuery, oneData); when == "after the write" {
					land()
					p.invalidate(tag)
				} else {
					p.invalidate(tag)
					land()
				}
				p.load(listQuery, listData)
				p.now().wantMissing(oneQuery, "album")
			})
		}
	}
}

func TestAMutationsUpdateDoesNotStoreWhatWasInvalidatedOnItsWay(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{})
	must(p.Mutate(p.ctx, p.query(renameQuery), after(func() { p.invalidate("Album:1") }, renameData), graph.Effects{
		Update: func(tx *graph.Tx, _ []byte) error {
			return tx.Write(p.query(`{count featured{id title}}`), []byte(`{"count":1,"featured":{"id":"1","title":"new"}}`))
		},
	}))
	p.now().wantMissing(`{featured{title}}`, "featured")
	p.now().want(`{count}`, `{"count":1}`)
}

func TestASlowResponseDoesNotFillInWhatAMutationEvicted(t *testing.T) {
	t.Run("by a null beside an error", func(t *testing.T) {
		p := newProcess(t, core.Config{}, graph.Spec{})
		land, failure := p.hold(oneQuery, oneData), errors.New("title failed")
		_, err := p.Mutate(p.ctx, p.query(renameQuery), func(context.Context, *graph.Query) ([]byte, error) {
			return []byte(`{"rename":{"album":{"id":"1","title":null}}}`), failure
		}, graph.Effects{})
		if !errors.Is(err, failure) {
			t.Fatalf("got %v", err)
		}
		land()
		p.now().wantMissing(oneQuery, "album")
	})
	t.Run("by an invalidation on its way", func(t *testing.T) {
		p := newProcess(t, core.Config{}, graph.Spec{})
		var land func()
		must(p.Mutate(p.ctx, p.query(renameQuery), after(func() {
			p.invalidate("Album:1")
			land = p.hold(oneQuery, oneData)
		}, renameData), graph.Effects{}))
		land()
		p.now().wantMissing(oneQuery, "album")
	})
}

func TestASlowResponseDoesNotUndoAMutationWhoseResultWasCollected(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{})
	land := p.hold(oneQuery, oneData)
	must(p.Mutate(p.ctx, p.query(renameQuery), answering(renameData), graph.Effects{}))
	landLater := p.hold(twoQuery, twoData)
	if removed := p.now().Collect(); removed != 1 {
		t.Fatalf("collected %d entities, want 1", removed)
	}
	land()
	landLater()
	p.now().wantMissing(oneQuery, "album")
	p.now().want(twoQuery, twoData)
}
