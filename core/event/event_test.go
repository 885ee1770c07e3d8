package event_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/event"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/strategies/versioned"
)

// A change is the details of every event here.
type change struct {
	tenant string
	id     int
}

func (c change) key() int          { return c.id }
func (c change) scope() core.Scope { return core.Scope{Tenant: c.tenant} }

// A fixture has a keyed and a keyless cache, whose values count loads.
type fixture struct {
	hub    *core.Hub
	albums *core.Typed[int, int32]
	plan   *core.Value[int32]
	loads  atomic.Int32
	fail   error // what the providers return
}

func newFixture(t *testing.T, log core.Log) *fixture {
	t.Helper()
	f := &fixture{hub: must(core.New(core.Config{Log: log, Timeout: time.Minute, Logger: slog.New(slog.DiscardHandler)}))}
	t.Cleanup(func() { f.hub.Close() })
	load := func(context.Context) (int32, error) { return f.loads.Add(1), f.fail }
	f.albums = must(core.Define(f.hub, core.Spec[int, int32]{
		Name: "album", Scope: core.PerTenant, Strategies: []core.Strategy{versioned.Row[int]("album")},
		Provider: core.ProviderFunc[int, int32](func(ctx context.Context, _ int) (int32, error) { return load(ctx) }),
	}))
	f.plan = must(core.DefineValue(f.hub, core.Spec[core.NoKey, int32]{Name: "plan", Scope: core.PerTenant, Provider: core.ValueFunc[int32](load)}))
	return f
}

func in(ctx context.Context, tenant string) context.Context {
	return core.WithScope(ctx, core.Scope{Tenant: tenant})
}

// misses reads every entry strictly, and lists those that had to be loaded.
func (f *fixture) misses(ctx context.Context) string {
	var missed []string
	for _, tenant := range []string{"a", "b"} {
		ctx := core.Strict(in(ctx, tenant))
		for id := 1; id <= 2; id++ {
			if before := f.loads.Load(); must(f.albums.Get(ctx, id)) > before {
				missed = append(missed, fmt.Sprint(tenant, id))
			}
		}
		if before := f.loads.Load(); must(f.plan.Get(ctx)) > before {
			missed = append(missed, tenant+"P")
		}
	}
	return strings.Join(missed, " ")
}

func (f *fixture) define(targets ...event.Target) *event.Event[change] {
	return must(event.Define(f.hub, event.Spec[change]{Scope: change.scope, Targets: targets}))
}

func TestEachTargetReachesWhatItNamesInEveryProcess(t *testing.T) {
	log := core.NewMemoryLog()
	f, other := newFixture(t, log), newFixture(t, log)
	row := event.TagsOf(func(c change) []string { return []string{fmt.Sprint("album:", c.id)} })
	for name, c := range map[string]struct {
		target event.Target
		want   string
	}{
		"Key":             {event.Key(f.albums, change.key), "a1"},
		"Keys":            {event.Keys(f.albums, func(change) []int { return []int{1, 2} }), "a1 a2"},
		"no Keys":         {event.Keys(f.albums, func(change) []int { return nil }).Reload(), ""},
		"Value":           {event.Value(f.plan), "aP"},
		"Cache":           {event.Cache(f.albums), "a1 a2 b1 b2"},
		"Cache InTenant":  {event.Cache(f.albums).InTenant(), "a1 a2"},
		"Named":           {event.Named("plan"), "aP bP"},
		"Tags":            {event.Tags("album"), "a1 a2 b1 b2"},
		"Tags InTenant":   {event.Tags("album").InTenant(), "a1 a2"},
		"TagsOf":          {row, "a1 b1"},
		"TagsOf InTenant": {row.InTenant(), "a1"},
		"Scope":           {event.Scope(change.scope), "a1 a2 aP"},
	} {
		f.misses(t.Context())
		other.misses(t.Context())
		check(f.define(c.target).Emit(in(t.Context(), "b"), change{"a", 1}))
		if here, there := f.misses(t.Context()), other.misses(t.Context()); here != c.want || there != c.want {
			t.Errorf("%s reached %q here and %q there, want %q", name, here, there, c.want)
		}
	}
}

func TestCacheInTenantReadsItsOwnFamily(t *testing.T) {
	f := newFixture(t, nil)
	apps := must(core.DefineValue(f.hub, core.Spec[core.NoKey, int32]{
		Name: "apps", Scope: core.PerTenant, Family: "developer",
		Provider: core.ValueFunc[int32](func(context.Context) (int32, error) { return f.loads.Add(1), nil }),
	}))
	ctx := core.WithScope(t.Context(), core.Scope{Family: "developer", Tenant: "d"})
	before := must(apps.Get(ctx))
	check(f.define(event.Cache(apps.Typed()).InTenant()).Emit(ctx, change{tenant: "a"}))
	if must(apps.Get(ctx)) == before {
		t.Error("the developer's entry is still fresh")
	}
}

type countingLog struct {
	core.Log
	appends atomic.Int32
}

func (l *countingLog) Append(ctx context.Context, tags []core.Tag) (core.Cursor, error) {
	l.appends.Add(1)
	return l.Log.Append(ctx, tags)
}

func TestEmitAppendsOnceAndReloads(t *testing.T) {
	log := &countingLog{Log: core.NewMemoryLog()}
	f := newFixture(t, log)
	f.misses(t.Context())
	loads := f.loads.Load()
	check(f.define(event.Key(f.albums, change.key).Reload(), event.Value(f.plan)).Emit(t.Context(), change{"a", 1}, change{"b", 2}))
	if appends, reloads := log.appends.Load(), f.loads.Load()-loads; appends != 1 || reloads != 2 {
		t.Errorf("%d appends and %d reloads, want 1 and 2", appends, reloads)
	}
	if got := f.misses(t.Context()); got != "aP bP" {
		t.Errorf("afterwards %q missed", got)
	}
}

func TestFailedReloadIsToldApartAndAMissingKeyIsNone(t *testing.T) {
	f := newFixture(t, nil)
	e := f.define(event.Key(f.albums, change.key).Reload())
	f.misses(t.Context())
	f.fail = errors.New("down")
	if err := e.Emit(t.Context(), change{"a", 1}); !errors.Is(err, event.ErrReload) || !errors.Is(err, f.fail) {
		t.Errorf("with a failing provider: %v", err)
	}
	f.fail = core.ErrNotFound
	if err := e.Emit(t.Context(), change{"a", 2}); err != nil {
		t.Errorf("with a deleted row: %v", err)
	}
	f.fail = nil
	if got := f.misses(t.Context()); got != "a1 a2" {
		t.Errorf("afterwards %q missed", got)
	}
}

func TestMissingScopeFailsItsTargetAlone(t *testing.T) {
	f := newFixture(t, nil)
	f.misses(t.Context())
	e := must(event.Define(f.hub, event.Spec[change]{Targets: []event.Target{event.Key(f.albums, change.key), event.Named("plan")}}))
	if err := e.Emit(t.Context(), change{id: 1}); !errors.Is(err, core.ErrNoScope) || !strings.Contains(err.Error(), "event_test.change") {
		t.Errorf("with no scope: %v", err)
	}
	check(e.Emit(in(t.Context(), "b"), change{id: 2}))
	if got := f.misses(t.Context()); got != "aP b2 bP" {
		t.Errorf("afterwards %q missed", got)
	}
}

func TestEventInATransactionTakesEffectOnlyOnCommit(t *testing.T) {
	pool := must(pgxpool.New(t.Context(), testenv.Postgres(t)))
	t.Cleanup(pool.Close)
	pg := must(pgcache.New(pool, pgcache.Options{}))
	check(pg.Migrate(t.Context()))
	f := newFixture(t, pg)
	e := f.define(event.Key(f.albums, change.key).Reload(), event.Value(f.plan))
	f.misses(t.Context())

	for _, commit := range []bool{false, true} {
		tx, loads := must(pool.Begin(t.Context())), f.loads.Load()
		check(e.Emit(pg.InTx(t.Context(), tx), change{"a", 1}))
		if f.misses(t.Context()); f.loads.Load() != loads {
			t.Error("something was loaded while the transaction was open")
		}
		end, want := tx.Rollback, ""
		if commit {
			end, want = tx.Commit, "a1 aP"
		}
		check(end(t.Context()))
		if got := f.misses(t.Context()); got != want {
			t.Errorf("with commit=%v %q missed, want %q", commit, got, want)
		}
	}
}

func TestFaultyDeclarationIsRefused(t *testing.T) {
	f, other := newFixture(t, nil), newFixture(t, nil)
	for want, targets := range map[string][]event.Target{
		"the target is empty":       {{}},
		"the cache is nil":          {event.Value[int](nil).Reload(), event.Cache[int, int](nil).InTenant(), event.Key[change, int, int](nil, change.key)},
		"the function is nil":       {event.Key[change](f.albums, nil), event.Keys[change](f.albums, nil), event.TagsOf[change](nil), event.Scope[change](nil)},
		"is defined on another hub": {event.Value(other.plan), event.Cache(other.albums)},
		`no cache is named "albun"`: {event.Named("album", "albun")},
		"it names no cache":         {event.Named()},
		"no tag, or an empty one":   {event.Tags(), event.Tags("a", "")},
		"InTenant applies only":     {event.Named("album").InTenant(), event.Value(f.plan).InTenant()},
		"can Reload":                {event.Tags("album").Reload(), event.Cache(f.albums).Reload()},
		"takes int, but the event is event_test.change": {
			event.Key(f.albums, func(id int) int { return id }),
			event.TagsOf(func(int) []string { return nil }),
			event.Scope(func(int) core.Scope { return core.Scope{} }),
		},
	} {
		for i, target := range targets {
			_, err := event.Define(f.hub, event.Spec[change]{Name: "e", Targets: []event.Target{event.Tags("fine"), target}})
			if got := fmt.Sprint(err); !strings.HasPrefix(got, `event "e": in Targets[1]: `) || !strings.Contains(got, want) {
				t.Errorf("case %d: got %v, want it to say %q", i, err, want)
			}
		}
	}
	_, noTargets := event.Define(f.hub, event.Spec[change]{})
	_, noHub := event.Define(nil, event.Spec[change]{Targets: []event.Target{event.Tags("fine")}})
	if slices.Contains([]error{noTargets, noHub}, nil) {
		t.Errorf("with no targets: %v; with no hub: %v", noTargets, noHub)
	}
}
