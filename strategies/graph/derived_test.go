package graph_test

import (
	"context"
	"errors"
	"iter"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/graph"
)

// derive defines a cache of one entry. The function that it returns checks a read of it.
func (p process) derive(provide func(context.Context) ([]byte, error)) func(want string) {
	pages := must(core.Define(p.hub, core.Spec[int, []byte]{
		Name: "page", Scope: core.PerTenant,
		Provider: core.ProviderFunc[int, []byte](func(ctx context.Context, _ int) ([]byte, error) { return provide(ctx) }),
	}))
	return func(want string) {
		p.t.Helper()
		if got, err := pages.Get(p.ctx, 1); err != nil || string(got) != want {
			p.t.Fatalf("got %s, %v\nwant %s", got, err, want)
		}
	}
}

func first(watch iter.Seq2[[]byte, error]) ([]byte, error) {
	for data, err := range watch {
		return data, err
	}
	return nil, errors.New("the watch yielded nothing")
}

func TestAnEntryMadeFromAGuessDoesNotOutliveIt(t *testing.T) {
	for name, read := range map[string]func(context.Context, process) ([]byte, error){
		"Get": func(ctx context.Context, p process) ([]byte, error) {
			return p.Get(ctx, p.query(oneQuery), answering(oneData))
		},
		"Load of all pages": func(ctx context.Context, p process) ([]byte, error) {
			return p.Load(ctx, must(p.Schema().Query(graph.Request{Query: oneQuery, AllPages: true})), answering(oneData))
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProcess(t, core.Config{}, graph.Spec{})
			p.load(oneQuery, oneData)
			want := p.derive(func(ctx context.Context) ([]byte, error) { return read(ctx, p) })
			layer := must(p.now().Optimistic(p.now().retitle(1, "guess")))
			want(`{"album":{"id":"1","title":"guess"}}`)
			layer.Rollback()
			want(oneData)
		})
	}
}

func TestAnEntryMadeFromAWatchDoesNotOutliveAnInvalidation(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{})
	source := oneData
	want := p.derive(func(ctx context.Context) ([]byte, error) {
		return first(p.Watch(ctx, p.query(oneQuery), answering(source)))
	})
	want(oneData)
	source = `{"album":null}`
	p.invalidate("Album:1")
	want(source)
}

func TestAnEntryMadeFromAllPagesExpiresWithTheOldest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		policies := fieldPolicy("Query", "albums", graph.FieldPolicy{Paging: graph.OffsetPaging("offset", "limit"), TTL: time.Minute})
		p := newProcess(t, core.Config{}, graph.Spec{Schema: must(graph.NewSchema(sdl, policies))})
		p.load(`{albums(offset:1,limit:1){id}}`, `{"albums":[{"id":"2"}]}`)
		time.Sleep(50 * time.Second)
		q := must(p.Schema().Query(graph.Request{Query: `{albums(offset:0,limit:1){id}}`, AllPages: true}))
		want := p.derive(func(ctx context.Context) ([]byte, error) { return p.Load(ctx, q, answering(`{"albums":[{"id":"1"}]}`)) })
		want(`{"albums":[{"id":"1"},{"id":"2"}]}`)
		time.Sleep(20 * time.Second)
		want(`{"albums":[{"id":"1"}]}`)
	})
}
