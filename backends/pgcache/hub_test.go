package pgcache_test

import (
	"context"
	"database/sql"
	"errors"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	_ "github.com/jackc/pgx/v5/stdlib"
	"go.uber.org/goleak"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
)

func TestACommitReachesEveryHubAndLeavesOtherRowsCached(t *testing.T) {
	t.Parallel()
	db, ctx := newSQLCache(t), strictly(t, "a")
	a := titles(newHub(t, db), db)
	b := titles(newHub(t, openDatabase(t, db.url, eager), func(c *core.Config) { c.Namespace = "other" }), db)
	tx := db.begin("update album set title = 'new' where id = 1")
	for _, cache := range []*core.Typed[int, string]{a, b} {
		equal(t, "before the commit", must(cache.Get(ctx, 1))(t), "one")
		must(cache.Get(ctx, 2))(t)
	}
	check(t, tx.Commit(ctx))
	for _, cache := range []*core.Typed[int, string]{a, b} {
		equal(t, "after it", must(cache.Get(ctx, 1))(t), "new")
		must(cache.Get(ctx, 2))(t)
		equal(t, "loads", cache.Stats().Loads, 3)
	}
}

func TestAReadInsideATransactionSeesItsWriteAndNobodyElseDoes(t *testing.T) {
	t.Parallel()
	db, outside := newDatabase(t, albums), strictly(t, "a")
	cache := titles(newHub(t, db), db)
	must(cache.Get(outside, 1))(t)

	tx := db.begin("savepoint s", "update album set title = 'undone' where id = 1")
	inside := context.WithValue(db.InTx(outside, tx), txKey{}, tx)
	check(t, cache.Invalidate(inside, 1))
	equal(t, "inside", must(cache.Get(inside, 1))(t), "undone")
	equal(t, "outside", must(cache.Get(outside, 1))(t), "one")
	must(tx.Exec(inside, "rollback to s"))(t)
	equal(t, "after the savepoint", must(cache.Get(inside, 1))(t), "one")
	since := db.cursor()
	check(t, tx.Commit(inside))
	equal(t, "changes", db.tagsSince(since), "")

	tx = db.begin("update album set title = 'kept' where id = 1")
	check(t, cache.Invalidate(db.InTx(outside, tx), 1))
	equal(t, "before the commit", must(cache.Get(outside, 1))(t), "one")
	check(t, tx.Commit(outside))
	equal(t, "after it", must(cache.Get(outside, 1))(t), "kept")
}

func TestInvalidatingInATransactionOfDatabaseSQL(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	handle := must(sql.Open("pgx", db.url))(t)
	defer handle.Close()
	since, tx := db.cursor(), must(handle.BeginTx(t.Context(), nil))(t)
	check(t, newHub(t, db).Invalidate(db.InSQLTx(t.Context(), tx), "album:1"))
	equal(t, "before the commit", db.tagsSince(since), "")
	check(t, tx.Commit())
	equal(t, "after it", db.tagsSince(since), "album/1/")
}

func TestATransactionRefusesAHubThatFollowsAnotherLog(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	for name, c := range map[string]struct {
		log  core.Log
		same bool
	}{
		"itself":           {db.Backend, true},
		"another handle":   {openDatabase(t, db.url, eager), true},
		"another schema":   {openDatabase(t, db.url, pgcache.Options{Schema: "other"}), false},
		"another database": {newDatabase(t), false},
		"memory":           {core.NewMemoryLog(), false},
	} {
		hub := newHub(t, db, func(config *core.Config) { config.Log = c.log })
		equal(t, "Invalidate succeeds on "+name, hub.Invalidate(db.InTx(t.Context(), db.begin()), "album") == nil, c.same)
	}
	name := must(db.Database(t.Context()))(t)
	equal(t, "another handle's database", must(openDatabase(t, db.url, eager).Database(t.Context()))(t), name)
	equal(t, "two databases have one name", must(newDatabase(t).Database(t.Context()))(t) == name, false)
}

func TestRequestsThatHoldTheWholePoolCanReadTheCache(t *testing.T) {
	t.Parallel()
	db := newSQLCache(t)
	hub := newHub(t, db)
	cache := titles(hub, db, pgcache.NewHistory[int, string](db.Backend, pgcache.HistoryOptions{}))
	var conn *pgxpool.Conn
	for range db.pool.Config().MaxConns {
		conn = must(db.pool.Acquire(t.Context()))(t)
		defer conn.Release()
	}
	ctx := context.WithValue(strictly(t, "a"), txKey{}, conn)
	equal(t, "a miss", must(cache.Get(ctx, 1))(t), "one")
	check(t, hub.Invalidate(ctx, "artist"))
	equal(t, "a hit", must(cache.Get(ctx, 1))(t), "one")
	equal(t, "loads", cache.Stats().Loads, 1)
	equal(t, "history", value[int](t, conn, "select count(*) from freshet.history"), 1)
}

// The pool keeps pgx's default of named statements, which PgBouncer may not carry.
func TestEverythingWorksThroughPgBouncer(t *testing.T) {
	t.Parallel()
	db := openDatabase(t, testenv.PgBouncer(t, testenv.Postgres(t)), eager)
	db.exec(albums, titleBuilder)
	db.watch("album", byRow)
	db.begin("insert into album values (9, 'open')")
	history := pgcache.NewHistory[int, string](db.Backend, pgcache.HistoryOptions{})
	hub := newHub(t, db)
	cache, ctx := titles(hub, db, history), strictly(t, "a")
	for _, title := range []string{"x", "y", "z"} {
		db.exec("update album set title = '" + title + "' where id = 1")
		var wg sync.WaitGroup
		for range 8 {
			wg.Go(func() {
				if got, err := cache.Get(ctx, 1); got != title || err != nil {
					t.Errorf("Get = %q, %v; want %q", got, err, title)
				}
			})
		}
		wg.Wait()
		check(t, pgx.BeginFunc(ctx, db.pool, func(tx pgx.Tx) error { return hub.Invalidate(db.InTx(ctx, tx), "artist") }))
		contains(t, "the SQL function", value[string](t, db.pool, cachedTitle, pgx.QueryExecModeExec), `"`+title+`"`)
		db.collect()
	}
	equal(t, "history", versionsIn(t, history.Of(1), pgcache.Period{}), "[3 2 1]")
	equal(t, "errors", hub.Stats().LogErrors+hub.Stats().StoreErrors, 0)
}

func TestTenProcessesMigrateOnce(t *testing.T) {
	t.Parallel()
	url := testenv.Postgres(t)
	urls := []string{url, testenv.PgBouncer(t, url)}
	var wg sync.WaitGroup
	for i := range 10 {
		pg := must(pgcache.New(openPool(t, urls[i%2]), pgcache.Options{}))(t)
		wg.Go(func() {
			if err := pg.Migrate(t.Context()); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	pool := openPool(t, url)
	equal(t, "steps", value[int](t, pool, "select count(*) from freshet.migrations"), len(must(pgcache.Migrations(""))(t)))
	equal(t, "transactions", value[int](t, pool, "select count(distinct xmin::text) from freshet.migrations"), 1)
}

func TestMigrateResumesAfterAnotherTool(t *testing.T) {
	t.Parallel()
	pool, ctx := openPool(t, testenv.Postgres(t)), t.Context()
	pg := must(pgcache.New(pool, pgcache.Options{}))(t)
	_, err := pg.Get(ctx, []string{"k"})
	equal(t, "Get says ErrNotMigrated", errors.Is(err, pgcache.ErrNotMigrated), true)

	steps := must(pgcache.Migrations(""))(t)
	must(pool.Exec(ctx, steps[0].SQL))(t)
	_, err = pg.Read(ctx, "")
	wantError(t, err, "freshet migrate")
	equal(t, "pending", len(must(pg.Pending(ctx))(t)), len(steps)-1)
	check(t, pg.Migrate(ctx))
	must(pool.Exec(ctx, "insert into freshet.migrations values (999, 'from a later release')"))(t)
	check(t, pg.Migrate(ctx))
	must(pg.Read(ctx, ""))(t)
}

func TestNewNamesTheOptionAtFault(t *testing.T) {
	t.Parallel()
	pool := openPool(t, "postgres://127.0.0.1:1/never")
	for want, opts := range map[string]pgcache.Options{
		"Schema is \"a$$\"": {Schema: "a$$"}, "63 bytes": {Schema: strings.Repeat("a", 64)}, "of its own": {Schema: "public"},
		"MaxConns": {MaxConns: -1}, "LogWindow": {LogWindow: -1}, "MaxTags": {MaxTags: -1},
	} {
		_, err := pgcache.New(pool, opts)
		wantError(t, err, want)
	}
	_, err := pgcache.New(nil, pgcache.Options{})
	wantError(t, err, "pool is nil")
}

func TestAServiceRoleRunsAHubWithoutOwningTheSchema(t *testing.T) {
	t.Parallel()
	owner := newSQLCache(t)
	role := owner.newRole()
	owner.exec("select freshet.grant_service('" + role + "')")
	db := openDatabase(t, owner.url+"&user="+role, eager)
	equal(t, "role", value[string](t, db.pool, "select current_user"), role)
	history := pgcache.NewHistory[int, string](db.Backend, pgcache.HistoryOptions{})
	hub := newHub(t, db)
	check(t, titles(hub, db, history).Set(strictly(t, "a"), 1, "set"))
	equal(t, "history", versionsIn(t, history.Of(1), pgcache.Period{}), "[1]")
	equal(t, "problems", db.problems(), "")
	db.collect()
	must(db.Status(t.Context()))(t)
}

func TestHitsWriteNoRowAndAreReportedWhenTheHubCloses(t *testing.T) {
	t.Parallel()
	db, ctx := newSQLCache(t), strictly(t, "a")
	hub := newHub(t, db, func(c *core.Config) { c.Local = nil })
	cache := titles(hub, db)
	check(t, cache.Set(ctx, 1, "set"))
	const rows = "select string_agg(xmin || ',' || xmax, ' ') from (select xmin, xmax from freshet.store union all select xmin, xmax from freshet.log) t"
	before := value[string](t, db.pool, rows)
	for range 3 {
		must(cache.Get(ctx, 1))(t)
	}
	equal(t, "row versions after hits", value[string](t, db.pool, rows), before)
	must(cache.Get(ctx, 2))(t)
	check(t, hub.Close())

	caches := must(db.Status(ctx))(t).Caches
	if len(caches) != 1 {
		t.Fatalf("Status lists %+v", caches)
	}
	if c := caches[0]; c.Cache != "title" || c.Entries == 0 || c.Hits != 3 || c.Misses != 1 || c.HitTime <= 0 || c.MissTime <= 0 {
		t.Errorf("Status says %+v", c)
	}
	equal(t, "an escaped name", value[string](t, db.pool, "select freshet.cache_of($1)", "ns/"+url.QueryEscape("é a/b+")+"/x"), "ns/é a/b+")
	equal(t, "hit rate", value[float64](t, db.pool, "select hit_rate from freshet.cache_stats"), 0.75)
}

func TestAnAttachedBackendCollectsAndTheLastHubFreesIt(t *testing.T) {
	db := openDatabase(t, testenv.Postgres(t), pgcache.Options{CollectEvery: 5 * time.Millisecond, LogWindow: time.Nanosecond})
	db.exec("create publication everything for all tables")
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	first, second := newHub(t, db), newHub(t, db)
	check(t, first.Close())

	db.exec("insert into freshet.store select i, 'x', now() from generate_series(1, 5000) i")
	check(t, db.Set(t.Context(), []core.Record{{Key: "lasting", Value: []byte("x"), TTL: time.Hour}}))
	check(t, db.PutToken(t.Context(), core.Record{Key: "brief", Value: []byte("x"), TTL: 1}))
	must(db.Lock(t.Context(), []string{"brief"}, "me", 1))(t)
	db.append(album)
	eventually(t, "all that expired is gone", func() bool {
		return db.count("freshet.store") == 1 && db.count("freshet.tokens")+db.count("freshet.locks")+db.count("freshet.log") == 0
	})

	check(t, second.Close())
	eventually(t, "its connections are closed", func() bool {
		return db.count("pg_stat_activity where datname = current_database() and backend_type = 'client backend'") == int(db.pool.Stat().TotalConns())
	})
	db.append(album)
}

func TestCallsEndWithTheirContextsOnASilentLinkAndThenRecover(t *testing.T) {
	t.Parallel()
	link := testenv.StartProxy(t, testenv.Postgres(t))
	db := openDatabase(t, link.URL(), eager)
	newHub(t, db)
	since := db.append(album)
	db.cursor()
	link.Silence()
	for range 5 { // more than there are connections
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		_, readErr := db.Read(ctx, since)
		cancel()
		ctx, cancel = context.WithTimeout(t.Context(), 10*time.Millisecond)
		_, getErr := db.Get(ctx, []string{"k"})
		cancel()
		if readErr == nil || getErr == nil {
			t.Fatalf("on a silent link, Read said %v and Get said %v", readErr, getErr)
		}
	}
	link.Heal()
	equal(t, "changes", db.tagsSince(since), "")
	must(db.Get(t.Context(), []string{"k"}))(t)
}
