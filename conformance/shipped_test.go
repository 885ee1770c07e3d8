package conformance_test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/freshet-go/freshet/backends/gocache"
	"github.com/freshet-go/freshet/backends/lrucache"
	"github.com/freshet-go/freshet/backends/ottercache"
	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/backends/ristrettocache"
	"github.com/freshet-go/freshet/conformance"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/gocachetest"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/strategies/smart"
	"github.com/freshet-go/freshet/strategies/ttl"
	"github.com/freshet-go/freshet/strategies/versioned"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var locals = map[string]func() core.Local{
	"none":      func() core.Local { return nil },
	"ristretto": func() core.Local { return must(ristrettocache.New(ristrettocache.Options{MaxEntries: 1000})) },
	"otter":     func() core.Local { return must(ottercache.New(ottercache.Options{MaxEntries: 1000})) },
	"lru":       func() core.Local { return must(lrucache.New(lrucache.Options{MaxBytes: 10 << 20})) },
}

// start readies the named backend, and returns how a process connects to it.
func start(t *testing.T, name string) (connect func() any) {
	switch name {
	case "memory":
		log := core.NewMemoryLog()
		return func() any { return log }
	case "redis":
		server := testenv.StartRedis(t)
		return func() any { return must(rediscache.New(server.Client(), rediscache.Options{})) }
	case "gocache":
		server := testenv.StartRedis(t)
		return func() any {
			return must(gocache.NewStore(gocachetest.Redis(server.Client()), gocachetest.WithExpiration, gocache.Options{}))
		}
	case "postgres":
		pool := must(pgxpool.New(t.Context(), testenv.Postgres(t)))
		t.Cleanup(pool.Close)
		if err := must(pgcache.New(pool, pgcache.Options{})).Migrate(t.Context()); err != nil {
			t.Fatal(err)
		}
		return func() any { return must(pgcache.New(pool, pgcache.Options{})) }
	}
	return func() any { return nil }
}

func TestEveryCombinationOfBackends(t *testing.T) {
	for _, store := range []string{"none", "redis", "postgres", "gocache"} {
		for _, log := range []string{"memory", "redis", "postgres"} {
			t.Run("store="+store+",log="+log, func(t *testing.T) {
				t.Parallel()
				connectStore, connectLog := start(t, store), func() any { return nil }
				if log != store {
					connectLog = start(t, log)
				}
				for local, newLocal := range locals {
					t.Run("local="+local, func(t *testing.T) {
						conformance.EndToEnd(t, func(*testing.T) core.Config {
							cfg := core.Config{Local: newLocal()}
							cfg.Store, _ = connectStore().(core.Store)
							cfg.Log, _ = connectLog().(core.Log)
							return cfg
						})
					})
				}
			})
		}
	}
}

func TestValueLargerThanTheLocalIsReturnedAndEvictsNothing(t *testing.T) {
	const size = 1 << 20
	for _, local := range []core.Local{
		must(ristrettocache.New(ristrettocache.Options{MaxBytes: size})),
		must(ottercache.New(ottercache.Options{MaxBytes: size})),
		must(lrucache.New(lrucache.Options{MaxBytes: size})),
	} {
		hub := must(core.New(core.Config{Local: local}))
		defer hub.Close()
		texts := must(core.Define(hub, core.Spec[int, string]{
			Name: "text", Scope: core.Global,
			Provider: core.ProviderFunc[int, string](func(_ context.Context, n int) (string, error) { return strings.Repeat("x", n), nil }),
		}))
		for _, source := range []core.Source{core.FromProvider, core.FromLocal} {
			for n := range 1000 {
				if got, info, err := texts.Lookup(t.Context(), n); len(got) != n || info.Source != source {
					t.Fatalf("%T: %d bytes from %v (error: %v), want %d from %v", local, len(got), info.Source, err, n, source)
				}
			}
			if got, info, err := texts.Lookup(t.Context(), size); len(got) != size || info.Source != core.FromProvider {
				t.Fatalf("%T: the large value has %d bytes, from %v (error: %v)", local, len(got), info.Source, err)
			}
		}
	}
}

func TestRedisAndPostgresSkipARecordThatArrivesLate(t *testing.T) {
	for _, name := range []string{"redis", "postgres"} {
		t.Run(name, func(t *testing.T) {
			backend, ctx := start(t, name)().(interface {
				core.Store
				core.Log
				core.Ranker
			}), t.Context()
			hub := must(core.New(core.Config{Store: backend}))
			defer hub.Close()
			tags := []core.Tag{{Name: "album"}}
			first, second := must(backend.Append(ctx, tags)), must(backend.Append(ctx, tags))
			for _, cursor := range []core.Cursor{second, first} {
				record := core.Record{Key: "_/album/1", Value: []byte(cursor), TTL: time.Hour, Rank: backend.Rank(cursor)}
				if err := backend.Set(ctx, []core.Record{record}); err != nil {
					t.Fatal(err)
				}
			}
			if got := must(backend.Get(ctx, []string{"_/album/1"}))[0]; core.Cursor(got) != second {
				t.Errorf("the store holds %q, want %q", got, second)
			}
		})
	}
}

func TestMemoryLog(t *testing.T) {
	conformance.Log(t, func(t *testing.T) conformance.LogFixture {
		log := core.NewMemoryLog()
		return conformance.LogFixture{
			Open: func() core.Log { return log },
			Trim: func() {
				flood := make([]core.Tag, 10_001) // one more than it lists
				for i := range flood {
					flood[i] = core.Tag{Name: "flood", Key: fmt.Sprint(i)}
				}
				must(log.Append(t.Context(), flood))
			},
		}
	})
}

func TestShippedStrategies(t *testing.T) {
	domain := func(ctx context.Context, hub *core.Hub, _ int) error { return hub.Invalidate(ctx, "album") }
	row := func(ctx context.Context, hub *core.Hub, key int) error {
		return hub.InvalidateTenant(ctx, core.ScopeOf(ctx).Tenant, fmt.Sprint("album:", key))
	}
	rowOf := func(key int) []string { return []string{fmt.Sprint("album:", key)} }
	var version atomic.Int64
	bump := func(context.Context, *core.Hub, int) error { version.Add(1); return nil }
	stamp := func(context.Context, int) (string, error) { return fmt.Sprint(version.Load()), nil }
	stamps := func(_ context.Context, keys []int) (map[int]string, error) {
		each := map[int]string{}
		for _, key := range keys {
			each[key] = fmt.Sprint(version.Load())
		}
		return each, nil
	}
	for name, fixture := range map[string]conformance.StrategyFixture{
		"ttl.For":            {Strategy: ttl.For(ttl.Short), Within: ttl.Short},
		"ttl.Sliding":        {Strategy: ttl.Sliding(time.Minute), Within: time.Minute},
		"ttl.By":             {Strategy: ttl.By(func(int, string) time.Duration { return time.Hour }), Within: time.Hour},
		"ttl.Jitter":         {Strategy: all(ttl.For(time.Hour), ttl.Jitter(0.5)), Within: time.Hour},
		"ttl.NotFound":       {Strategy: all(ttl.For(time.Hour), ttl.NotFound(time.Minute)), Within: time.Hour},
		"ttl.RefreshAhead":   {Strategy: all(ttl.For(time.Hour), ttl.RefreshAhead(time.Minute)), Within: time.Hour},
		"versioned.On":       {Strategy: versioned.On("artist", "album"), Change: domain},
		"versioned.Row":      {Strategy: versioned.Row[int]("album"), Change: row},
		"versioned.ByKey":    {Strategy: versioned.ByKey(rowOf), Change: domain},
		"versioned.ByValue":  {Strategy: versioned.ByValue(func(key int, _ string) []string { return rowOf(key) }), Change: row},
		"smart.Validate":     {Strategy: smart.Validate(stamp), Change: bump},
		"smart.ValidateMany": {Strategy: smart.ValidateMany(stamps), Change: bump},
		"smart.Every":        {Strategy: all(smart.Validate(stamp), smart.Every(time.Minute)), Change: bump, Within: time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			conformance.Strategy(t, func(*testing.T) conformance.StrategyFixture { return fixture })
		})
	}
}

func all(strategies ...core.Strategy) core.Strategy {
	return core.StrategyFunc(func(p *core.Plan) error {
		for _, s := range strategies {
			if err := s.Apply(p); err != nil {
				return err
			}
		}
		return nil
	})
}
