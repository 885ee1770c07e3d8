package pgcachefx_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"go.uber.org/fx"
	"go.uber.org/fx/fxtest"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/backends/pgcache/pgcachefx"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/corefx"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/strategies/versioned"
)

var (
	hubModule = fx.Options(fx.NopLogger, corefx.Module(core.Config{}), fx.Provide(newPool))
	postgres  = pgcachefx.Module(pgcache.Options{})
)

type Titles struct{ *core.Typed[int, string] }

func titlesSpec(pool *pgxpool.Pool) core.Spec[int, string] {
	return core.Spec[int, string]{
		Name: "title", Scope: core.Global, Strategies: []core.Strategy{versioned.Row[int]("album")},
		Provider: core.ProviderFunc[int, string](func(ctx context.Context, id int) (title string, err error) {
			err = pool.QueryRow(ctx, "select title from album where id = $1", id).Scan(&title)
			return title, err
		}),
	}
}

// startAndStop returns the error of an application's start.
func startAndStop(t *testing.T, options ...fx.Option) error {
	app := fx.New(options...)
	return errors.Join(app.Start(t.Context()), app.Stop(t.Context()))
}

func TestRedisStoreWithPostgresLogSeesAWriteInSQL(t *testing.T) {
	url := testenv.Postgres(t)
	t.Setenv("POSTGRES_URL", url)
	t.Setenv("REDIS_URL", testenv.Redis(t))
	pool, err := pgxpool.New(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer pool.Close()
	exec := func(sql string) {
		if _, err := pool.Exec(t.Context(), sql); err != nil {
			t.Fatal(err)
		}
	}
	exec("create table album (id int primary key, title text); insert into album values (1, 'old')")

	var a, b Titles
	patient := fx.Decorate(func(cfg core.Config) core.Config { cfg.Timeout = time.Minute; return cfg })
	for _, titles := range []*Titles{&a, &b} {
		app := fxtest.New(t, fx.NopLogger, caching, patient, fx.Provide(newPool, newRedis), corefx.Cache[Titles](titlesSpec), fx.Populate(titles))
		defer app.RequireStart().RequireStop()
	}
	for _, want := range []string{"old", "new"} {
		for _, titles := range []Titles{a, b} {
			if got, err := titles.Get(core.Strict(t.Context()), 1); got != want || err != nil {
				t.Errorf("got %q, %v; want %q", got, err, want)
			}
		}
		exec("update album set title = 'new'")
	}
	if got := fmt.Sprintf("%T %T", a.Hub().Config().Store, a.Hub().Config().Log); got != "*rediscache.Backend *pgcache.Backend" {
		t.Errorf("the Store and Log are %s", got)
	}
}

func TestAnApplicationStartsOnTheSchemaOfTheFirstRelease(t *testing.T) {
	url := testenv.Postgres(t)
	t.Setenv("POSTGRES_URL", url)
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	steps, _ := pgcache.Migrations("")
	for _, step := range steps[:9] {
		if _, err := conn.Exec(t.Context(), step.SQL); err != nil {
			t.Fatal(err)
		}
	}
	if err := startAndStop(t, hubModule, postgres); err != nil {
		t.Error(err)
	}
}

func TestMigrationIsOptInAndPrecedesEveryUser(t *testing.T) {
	t.Setenv("POSTGRES_URL", testenv.Postgres(t))
	if err := startAndStop(t, hubModule, postgres); !errors.Is(err, pgcache.ErrNotMigrated) || !strings.Contains(err.Error(), "pgcachefx.Migrate") {
		t.Errorf("before migrating: %v", err)
	}
	user := fx.Module("user", fx.Invoke(func(lc fx.Lifecycle, pg *pgcache.Backend) {
		lc.Append(fx.StartHook(func(ctx context.Context) error {
			_, err := pg.Read(ctx, "")
			return err
		}))
	}))
	if err := startAndStop(t, user, hubModule, postgres, pgcachefx.Migrate(), pgcachefx.Migrate()); err != nil {
		t.Errorf("migrating: %v", err)
	}
	if err := startAndStop(t, hubModule, postgres); err != nil {
		t.Errorf("after migrating: %v", err)
	}
}

func TestUnreachableDatabaseIsLoggedAndDoesNotStopTheStart(t *testing.T) {
	proxy := testenv.StartProxy(t, testenv.Postgres(t))
	proxy.Cut()
	t.Setenv("POSTGRES_URL", proxy.URL())
	var logged bytes.Buffer
	err := startAndStop(t, hubModule, pgcachefx.Module(pgcache.Options{Logger: slog.New(slog.NewTextHandler(&logged, nil))}))
	if err != nil || !strings.Contains(logged.String(), "without having checked the schema") {
		t.Errorf("got %v, and the log says %q", err, &logged)
	}
}

func TestWiringMistakeFailsAtStartAndIsNamed(t *testing.T) {
	t.Setenv("POSTGRES_URL", testenv.Postgres(t))
	memoryLog := fx.Options(fx.Provide(core.NewMemoryLog), corefx.AsLog[*core.MemoryLog]())
	store, watch := pgcachefx.Store(pgcache.Options{}), pgcachefx.Watch("no_such_table", pgcache.WatchOptions{})
	for want, options := range map[string][]fx.Option{
		"missing type: *pgxpool.Pool":    {fx.NopLogger, corefx.Module(core.Config{}), postgres},
		"missing type: *pgcache.Backend": {hubModule, pgcachefx.Migrate()},
		"there is no Log":                {hubModule, store},
		"would not reach the hub":        {hubModule, store, memoryLog, watch},
		"no_such_table":                  {hubModule, postgres, pgcachefx.Migrate(), watch},
	} {
		if err := startAndStop(t, options...); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want it to say %q", err, want)
		}
	}
}
