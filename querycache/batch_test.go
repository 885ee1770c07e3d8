package querycache_test

import (
	"context"
	"net"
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
