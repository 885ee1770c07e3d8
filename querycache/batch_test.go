package querycache_test

import (
	"context"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/querycache"
)

type countingConn struct {
	net.Conn
	writes *atomic.Int64
}

func (c countingConn) Write(p []byte) (int, error) {
	c.writes.Add(1)
	return c.Conn.Write(p)
}

// countRoundTrips gives later caches a pool of their own, and returns a function
// that requires how often that has written to the server since the last call.
func (f *fixture) countRoundTrips() (expect func(want int64)) {
	var writes atomic.Int64
	cfg := f.pool.Config()
	cfg.MaxConns = 1
	cfg.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return false }
	cfg.ConnConfig.DialFunc = func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, addr)
		return countingConn{conn, &writes}, err
	}
	pool := must(pgxpool.NewWithConfig(f.Context(), cfg))
	f.Cleanup(pool.Close)
	f.db = querycache.Pgx(pool)
	return func(want int64) {
		f.Helper()
		if got := writes.Swap(0); got != want && want != anyNumber {
			f.Errorf("%d round trips, want %d", got, want)
		}
	}
}

const anyNumber = -1

func TestABatchIsValidatedInOneRoundTripAndFetchedInOneMore(t *testing.T) {
	f := onPgx(t)
	roundTrips := f.countRoundTrips()
	cache := f.cache(shopYAML)
	batch := []request{chile, chile}
	for id := range 20 {
		batch = append(batch, request{View: "invoices", Filters: where("id", "=", id)})
	}
	run := func(wantLoaded int) {
		t.Helper()
		for _, result := range must(cache.RunBatch(t.Context(), batch)) {
			if result.Err != nil {
				t.Fatal(result.Err)
			} else if !result.Cached {
				wantLoaded--
			}
		}
		if wantLoaded != 0 {
			t.Errorf("%d more members than expected were loaded", -wantLoaded)
		}
	}
	roundTrips(anyNumber)
	run(22)
	roundTrips(2)
	run(0)
	roundTrips(1)
	f.exec("update invoice set total = 0 where id > 3")
	run(3)
	roundTrips(2)
}

const faultyYAML = `
queries:
  - {name: badsql, sql: "select 1 / (id - id) as x from invoice", validate: "select null, 1"}
  - {name: badcheck, sql: "select 1", validate: "select null, max(1 / (id - id)) from invoice"}
  - {name: manyrows, sql: "select 1", validate: "select updated_at, id from invoice"}
  - {name: byid, sql: "select id from invoice where id = {{ id }}", ttl: 1h}
---` + shopYAML

func testOneMemberFailsAlone(f *fixture) {
	cache := f.cache(faultyYAML)
	byID := func(id any) request { return request{Query: "byid", Parameters: params{"id": id}} }
	batch := []request{
		{Query: "badcheck"}, chile, {Query: "badsql"}, {View: "invoices", Limit: 1, Columns: []string{"id"}},
		byID("one"), byID(1), byID("\x00"), {Query: "live"}, {Query: "manyrows"}, byID(2), {Query: "nope"},
	}
	want := []string{
		"division by zero", `[{"total":14.75}]`, "division by zero", `[{"id":1}]`,
		"invalid input syntax", `[{"id":1}]`, "0x00", `[{"n":6}]`, "one row, not 6", `[{"id":2}]`, "not defined",
	}
	for range 2 {
		for i, result := range must(cache.RunBatch(f.Context(), batch)) {
			if i%2 == 0 {
				wantError(f.T, result.Err, want[i], batch[i].Query)
			} else if result.Err != nil || jsonOf(result.Rows) != want[i] {
				f.Errorf("member %d: %+v, want %s", i, result, want[i])
			}
		}
	}
}

func TestOneMemberFailsAlone(t *testing.T) { testOneMemberFailsAlone(onPgx(t)) }

func TestBatchesWorkThroughPgBouncer(t *testing.T) {
	f := onPgx(t)
	f.db = querycache.Pgx(newPool(t, testenv.PgBouncer(t, f.url)))
	testOneMemberFailsAlone(f)
	f.read(f.watch(whole, "invoice").cache(one("select id from invoice where id = {{ id }}", watched, "defaults: {id: 1}")), q, loaded, `[{"id":1}]`)
}

func TestACancelledBatchLeavesThePoolUsable(t *testing.T) {
	f := onPgx(t)
	cache := f.cache(shopYAML)
	lock := must(f.pool.Begin(t.Context()))
	must(lock.Exec(t.Context(), "lock table invoice"))
	ctx, cancel := context.WithCancel(t.Context())
	failed := make(chan error)
	go func() { failed <- errOf(cache.RunBatch(ctx, []request{chile, {Query: "live"}})) }()
	for waiting := 0; waiting < 2; {
		if err := f.sql.QueryRowContext(t.Context(), "select count(*) from pg_locks where not granted").Scan(&waiting); err != nil {
			t.Fatal(err)
		}
	}
	cancel()
	wantError(t, <-failed, "canceled")
	if err := lock.Rollback(t.Context()); err != nil {
		t.Fatal(err)
	}
	f.expect(core.Bypass(t.Context()), cache, chile, loaded, `[{"total":14.75}]`)
}

func TestABatchLargerThanTheSocketsBuffersDoesNotDeadlock(t *testing.T) {
	f := onStdlib(t)
	cache := f.cache(one("select {{ text }} as echo"))
	batch := make([]request, 200)
	for i := range batch {
		batch[i] = request{Query: "q", Parameters: params{"text": strings.Repeat("x", 100_000+i)}}
	}
	for i, result := range must(cache.RunBatch(t.Context(), batch)) {
		if result.Err != nil || len(result.Rows.Values[0][0].Text) != 100_000+i {
			t.Fatalf("member %d: %v", i, result.Err)
		}
	}
}

func TestConcurrentStrictReadersNeverSeeLessThanWasCommitted(t *testing.T) {
	f := onPgx(t).watch(whole, "invoice")
	cache := f.cache(one("select count(*) from invoice", watched) + "views: [{name: invoice}]")
	var (
		committed atomic.Int64
		readers   sync.WaitGroup
	)
	const last = 40
	for range 8 {
		readers.Go(func() {
			for floor := int64(0); floor < last && t.Context().Err() == nil; {
				floor = committed.Load()
				results, err := cache.RunBatch(core.Strict(t.Context()), []request{q, {View: "invoice"}})
				if err != nil || results[0].Err != nil || results[1].Err != nil ||
					must(querycache.Scan[int64](results[0].Rows))[0] < floor || int64(len(results[1].Rows.Values)) < floor {
					t.Errorf("with %d rows committed: %+v, %v", floor, results, err)
					return
				}
			}
		})
	}
	for id := 7; id <= last; id++ {
		must(f.pool.Exec(t.Context(), "insert into invoice (id) values ($1)", id))
		committed.Store(int64(id))
	}
	readers.Wait()
}
