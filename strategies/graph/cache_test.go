package graph_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/graph"
)

// A process is a hub with a cache of graphs, and a tenant's strict context.
type process struct {
	*graph.Cache
	t   testing.TB
	hub *core.Hub
	ctx context.Context //nolint:containedctx // a test's shorthand
}

func newProcess(t testing.TB, config core.Config, spec graph.Spec) process {
	config.Timeout, config.Logger = time.Minute, slog.New(slog.DiscardHandler)
	hub := must(core.New(config))
	t.Cleanup(func() { _ = hub.Close() })
	spec.Name, spec.Scope = "api", core.PerTenant
	if spec.Schema == nil {
		spec.Schema = must(graph.NewSchema(sdl, graph.Policies{}))
	}
	return process{Cache: must(graph.Define(hub, spec)), t: t, hub: hub}.as("acme")
}

func (p process) as(tenant string) process {
	p.ctx = core.Strict(core.WithScope(p.t.Context(), core.Scope{Tenant: tenant}))
	return p
}

// now returns the scope's graph, caught up with the log.
func (p process) now() fixture { return fixture{must(p.Graph(p.ctx)), p.t, p.Schema()} }

func (p process) query(text string) *graph.Query {
	return must(p.Schema().Query(graph.Request{Query: text}))
}

func answering(data string) graph.Fetch {
	return func(context.Context, *graph.Query) ([]byte, error) { return []byte(data), nil }
}

func (p process) load(query, data string) {
	p.t.Helper()
	_, err := p.Load(p.ctx, p.query(query), answering(data))
	check(p.t, err)
}

// hold starts a load whose response waits until the returned function is called.
func (p process) hold(query, data string) (land func()) {
	began, open, done := make(chan struct{}), make(chan struct{}), make(chan error)
	go func() {
		_, err := p.Load(p.ctx, p.query(query), func(context.Context, *graph.Query) ([]byte, error) {
			close(began)
			<-open
			return []byte(data), nil
		})
		done <- err
	}()
	<-began
	return func() {
		close(open)
		check(p.t, <-done)
	}
}

const (
	oneQuery = `{album(id:1){id title}}`
	oneData  = `{"album":{"id":"1","title":"A"}}`
	twoQuery = `{album(id:2){id title}}`
	twoData  = `{"album":{"id":"2","title":"B"}}`
)

func TestWhatEachTagEvicts(t *testing.T) {
	stored := []struct{ name, query, data string }{
		{"one", oneQuery, oneData},
		{"two", twoQuery, twoData},
		{"null", `{album(id:9){id}}`, `{"album":null}`},
		{"empty", `{albums{id}}`, `{"albums":[]}`},
		{"total", `{feed{total}}`, `{"feed":{"total":0}}`},
		{"idless", `{featured{title}}`, `{"featured":{"title":"X"}}`},
		{"artist", `{artist(id:1){id}}`, `{"artist":{"id":"1"}}`},
		{"count", `{count}`, `{"count":1}`},
	}
	const all = "[one two null empty total idless artist count]"
	policies := fieldPolicy("Query", "count", graph.FieldPolicy{Tags: []string{"sales"}})
	policies.Types["Artist"] = graph.TypePolicy{Domain: "artist", Row: func(key string) string { return "row-" + key }}
	schema := must(graph.NewSchema(sdl, policies))
	tag := func(text string) func(process) error {
		return func(p process) error { return p.hub.Invalidate(p.ctx, text) }
	}
	for name, c := range map[string]struct {
		change  func(process) error
		evicted string
	}{
		"an entity":         {tag("Album:1"), "[one idless]"},
		"a key respelled":   {tag("Album:01"), "[one idless]"},
		"an absent entity":  {tag("Album:9"), "[null idless]"},
		"a type":            {tag("Album"), "[one two null empty total idless]"},
		"a mapped row":      {tag("artist:row-1"), "[artist]"},
		"a field's tag":     {tag("sales"), "[count]"},
		"something else":    {tag("Artist"), "[]"},
		"the tenant's type": {func(p process) error { return p.hub.InvalidateTenant(p.ctx, "acme", "artist") }, "[artist]"},
		"another's type":    {func(p process) error { return p.hub.InvalidateTenant(p.ctx, "other", "Album") }, "[]"},
		"the scope":         {func(p process) error { return p.hub.InvalidateScope(p.ctx, core.Scope{Tenant: "acme"}) }, all},
		"the graph":         {func(p process) error { return p.Invalidate(p.ctx) }, all},
		"another's graph":   {func(p process) error { return p.Invalidate(p.as("other").ctx) }, "[]"},
		"the cache":         {func(p process) error { return p.hub.InvalidateCache(p.ctx, "api") }, all},
		"everything":        {func(p process) error { return p.hub.InvalidateAll(p.ctx) }, all},
	} {
		for _, when := range []string{"after the write", "during the fetch"} {
			t.Run(name+" "+when, func(t *testing.T) {
				config := core.Config{Log: core.NewMemoryLog()}
				a, b := newProcess(t, config, graph.Spec{Schema: schema}), newProcess(t, config, graph.Spec{Schema: schema})
				var pending []func()
				for _, s := range stored {
					if land := a.hold(s.query, s.data); when == "after the write" {
						land()
					} else {
						pending = append(pending, land)
					}
				}
				check(t, c.change(b))
				a.now()
				for _, land := range pending {
					land()
				}
				evicted := []string{}
				for _, s := range stored {
					if _, err := a.Read(a.ctx, a.query(s.query)); err != nil {
						evicted = append(evicted, s.name)
					}
				}
				if fmt.Sprint(evicted) != c.evicted {
					t.Fatalf("evicted %v, want %s", evicted, c.evicted)
				}
			})
		}
	}
}

func TestAGraphThatFellFarBehindEvictsOnlyWhatChanged(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{})
	p.load(oneQuery, oneData)
	p.load(twoQuery, twoData)
	check(t, p.hub.Invalidate(p.ctx, "Album:1"))
	for batch := range 12 {
		tags := make([]string, 900)
		for i := range tags {
			tags[i] = fmt.Sprint("other:", batch, "-", i)
		}
		check(t, p.hub.Invalidate(p.ctx, tags...))
	}
	p.now().wantMissing(oneQuery, "album")
	p.now().want(twoQuery, twoData)
}

func TestALoadAfterAnInvalidationDoesNotJoinOneFromBefore(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{})
	land := p.hold(oneQuery, `{"album":{"id":"1","title":"old"}}`)
	check(t, p.hub.Invalidate(p.ctx, "Album:1"))
	p.load(oneQuery, oneData)
	land()
	p.now().want(oneQuery, oneData)
}

func TestASlowResponseUndoesNeitherAMutationNorAnEviction(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{})
	land := p.hold(listQuery, listData)
	must(p.Mutate(p.ctx, p.query(`mutation{rename(id:1){album{id title}}}`), answering(`{"rename":{"album":{"id":"1","title":"new"}}}`), graph.Effects{}))
	land()
	p.now().want(`{albums{title}}`, `{"albums":[{"title":"new"},{"title":"B"}]}`)

	land = p.hold(twoQuery, twoData)
	p.now().Evict(album(2))
	land()
	p.now().wantMissing(listQuery, "albums[1]")
}

func TestANullBesideAMutationsErrorEvictsItsField(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{})
	p.load(`{featured{id title year}}`, `{"featured":{"id":"1","title":"A","year":1}}`)
	failure := errors.New("year failed")
	data, err := p.Mutate(p.ctx, p.query(`mutation{rename(id:1){album{title year}}}`), func(context.Context, *graph.Query) ([]byte, error) {
		return []byte(`{"rename":{"album":{"title":"B","year":null,"id":"1"}}}`), failure
	}, graph.Effects{})
	if !errors.Is(err, failure) || string(data) != `{"rename":{"album":{"title":"B","year":null}}}` {
		t.Fatalf("got %s, %v", data, err)
	}
	p.now().want(`{featured{title}}`, `{"featured":{"title":"B"}}`)
	p.now().wantMissing(`{featured{year}}`, "featured.year")
}

func TestCallersShareAFetchThatOutlivesThoseWhoLeave(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProcess(t, core.Config{}, graph.Spec{})
		var fetches atomic.Int32
		fetch := func(ctx context.Context, _ *graph.Query) ([]byte, error) {
			fetches.Add(1)
			time.Sleep(time.Second)
			return []byte(oneData), ctx.Err()
		}
		errs := make(chan error)
		for _, patience := range []time.Duration{time.Millisecond, time.Millisecond, time.Hour} {
			go func() {
				ctx, cancel := context.WithTimeout(p.ctx, patience)
				defer cancel()
				_, err := p.Get(ctx, p.query(oneQuery), fetch)
				errs <- err
			}()
			synctest.Wait()
		}
		for _, want := range []error{context.DeadlineExceeded, context.DeadlineExceeded, nil} {
			if err := <-errs; !errors.Is(err, want) || fetches.Load() != 1 {
				t.Fatalf("got %v after %d fetches, want %v after 1", err, fetches.Load(), want)
			}
		}
	})
}

func TestAFetchThatPanicsIsAnErrorAndTheNextWorks(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{})
	_, err := p.Load(p.ctx, p.query(oneQuery), func(context.Context, *graph.Query) ([]byte, error) { panic("boom") })
	if _, ok := errors.AsType[*core.PanicError](err); !ok {
		t.Fatalf("got %v", err)
	}
	p.load(oneQuery, oneData)
}

func TestAResponseTooLargeForTheGraphIsStillReturned(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{Options: graph.Options{MaxBytes: 100}})
	if data, err := p.Get(p.ctx, p.query(listQuery), answering(listData)); err != nil || string(data) != listData {
		t.Fatalf("got %s, %v", data, err)
	}
	p.now().wantMissing(listQuery, "albums")
}

func TestABypassingReadNeitherUsesNorFillsTheGraph(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{})
	p.load(oneQuery, oneData)
	if data := must(p.Get(core.Bypass(p.ctx), p.query(oneQuery), answering(`{"album":null}`))); string(data) != `{"album":null}` {
		t.Fatalf("got %s", data)
	}
	p.now().want(oneQuery, oneData)
}

func TestScopesAreApartAndBounded(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{MaxScopes: 3})
	p.load(oneQuery, oneData)
	p.as("idle").load(oneQuery, oneData)
	for i := range 10 {
		p.as(fmt.Sprint(i)).now().wantMissing(oneQuery, "album")
		p.now().want(oneQuery, oneData)
	}
	p.as("idle").now().wantMissing(oneQuery, "album")
	if _, err := p.Read(t.Context(), p.query(oneQuery)); !errors.Is(err, core.ErrNoScope) {
		t.Fatalf("got %v", err)
	}
}

func TestAnEntryMadeFromTheGraphIsInvalidatedWithIt(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{})
	source, loads := oneData, 0
	pages := must(core.Define(p.hub, core.Spec[int, []byte]{
		Name: "page", Scope: core.PerTenant,
		Provider: core.ProviderFunc[int, []byte](func(ctx context.Context, _ int) ([]byte, error) {
			loads++
			return p.Get(ctx, p.query(oneQuery), answering(source))
		}),
	}))
	must(pages.Get(p.ctx, 1))
	must(pages.Get(p.ctx, 1))
	source = `{"album":null}`
	check(t, p.hub.Invalidate(p.ctx, "Album:1"))
	if got := must(pages.Get(p.ctx, 1)); string(got) != source || loads != 2 {
		t.Fatalf("got %s after %d loads", got, loads)
	}
}

func TestAWatchRefetchesWhatAnotherProcessInvalidates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := core.Config{Log: core.NewMemoryLog()}
		a, b := newProcess(t, config, graph.Spec{}), newProcess(t, config, graph.Spec{})
		answers := make(chan string, 3)
		answers <- oneData
		told := follow(t, a.Watch(a.ctx, a.query(oneQuery), func(context.Context, *graph.Query) ([]byte, error) {
			if len(answers) == 0 {
				return nil, errors.New("down")
			}
			return []byte(<-answers), nil
		}))
		told(oneData)
		check(t, b.hub.Invalidate(b.ctx, "Album:1"))
		time.Sleep(200 * time.Millisecond)
		told("error")
		answers <- `{"album":null}`
		time.Sleep(2 * time.Second)
		told(`{"album":null}`)
	})
}

func TestAWatchRefetchesWhatExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProcess(t, core.Config{}, graph.Spec{Schema: must(graph.NewSchema(sdl, graph.Policies{TTL: 2 * time.Second}))})
		var n atomic.Int32
		told := follow(t, p.Watch(p.ctx, p.query(`{count}`), func(context.Context, *graph.Query) ([]byte, error) {
			return fmt.Appendf(nil, `{"count":%d}`, n.Add(1)), nil
		}))
		time.Sleep(5 * time.Second)
		told(`{"count":1}`, `{"count":2}`, `{"count":3}`)
	})
}

func TestWatchesThatDisplaceEachOtherStopFetching(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProcess(t, core.Config{}, graph.Spec{})
		var n atomic.Int32
		for _, field := range []string{"likes", "score"} {
			follow(t, p.Watch(p.ctx, p.query(`{stats{plays `+field+`}}`), func(context.Context, *graph.Query) ([]byte, error) {
				time.Sleep(time.Millisecond)
				return fmt.Appendf(nil, `{"stats":{"plays":%d,%q:1}}`, n.Add(1), field), nil
			}))
		}
		time.Sleep(10 * time.Second)
		if n.Load() != 2 {
			t.Fatalf("%d fetches, want 2", n.Load())
		}
	})
}

func BenchmarkCacheRead(b *testing.B) {
	p := newProcess(b, core.Config{}, graph.Spec{})
	p.load(listQuery, listData)
	ctx, q := core.WithScope(b.Context(), core.Scope{Tenant: "acme"}), p.query(listQuery)
	for b.Loop() {
		must(p.Read(ctx, q))
	}
}

func TestACompositeEntityOfAMappedDomainIsEvictedByAnyRow(t *testing.T) {
	policy := graph.TypePolicy{Keys: []string{"disc", "number"}, Domain: "track"}
	p := newProcess(t, core.Config{}, graph.Spec{Schema: must(graph.NewSchema(sdl, typePolicy("Track", policy)))})
	p.load(`{tracks{title}}`, `{"tracks":[{"title":"A","disc":"a","number":1}]}`)
	check(t, p.hub.Invalidate(p.ctx, "track:17"))
	p.now().wantMissing(`{tracks{title}}`, "tracks[0]")
}

func TestAMutationsResultIsStoredEvenIfItsUpdateFails(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{})
	p.load(listQuery, listData)
	failure, rename := errors.New("no"), p.query(`mutation{rename(id:1){album{id title}}}`)
	_, err := p.Mutate(p.ctx, rename, answering(`{"rename":{"album":{"id":"1","title":"new"}}}`), graph.Effects{
		Update: func(tx *graph.Tx, _ []byte) error { tx.Evict(album(2)); return failure },
	})
	if !errors.Is(err, failure) {
		t.Fatalf("got %v", err)
	}
	p.now().want(`{albums{title}}`, `{"albums":[{"title":"new"},{"title":"B"}]}`)

	_, err = p.Mutate(p.ctx, rename, answering(`{"rename":{"album":{"id":"1","title":7}}}`), graph.Effects{})
	wantError(t, err, "rename.album.title")
	p.now().wantMissing(listQuery, "albums")
}

// A countedLog counts its reads.
type countedLog struct {
	core.Log
	reads atomic.Int64
}

func (l *countedLog) Read(ctx context.Context, from core.Cursor) (core.Changes, error) {
	l.reads.Add(1)
	return l.Log.Read(ctx, from)
}

func TestAWatchThatWaitsToRetryDoesNotSpinUnderATinyBound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := &countedLog{Log: core.NewMemoryLog()}
		p := newProcess(t, core.Config{Log: log, MaxStaleness: time.Microsecond}, graph.Spec{})
		told := follow(t, p.Watch(p.ctx, p.query(oneQuery), func(context.Context, *graph.Query) ([]byte, error) {
			return nil, errors.New("down")
		}))
		time.Sleep(10 * time.Millisecond)
		told("error")
		if n := log.reads.Load(); n > 100 {
			t.Fatalf("the log was read %d times in 10 ms", n)
		}
	})
}
