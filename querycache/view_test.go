package querycache_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/freshet-go/freshet/querycache"
)

func where(column, op string, value any) []querycache.Filter {
	return []querycache.Filter{{Column: column, Op: op, Value: value}}
}

func TestViewsFilterOrderAndPage(t *testing.T) {
	cases := []struct {
		req   request
		ids   string
		count int64
	}{
		{request{}, "1 2 3 4 5 6", 6},
		{request{OrderBy: []string{"-updated_at"}, Limit: 3}, "5 6 4", 6},
		{request{OrderBy: []string{"updatedAt desc", "-id"}, Limit: 2, Offset: 1}, "5 4", 6},
		{request{OrderBy: []string{"total"}, Offset: 4}, "3 1", 6},
		{request{Filters: where("country", "", "Chile"), Limit: 1}, "1", 2},
		{request{Filters: where("country", "=", nil)}, "6", 1},
		{request{Filters: append(where("country", "!=", nil), where("total", "<=", 2.25)...)}, "4 5", 2},
		{request{Filters: where("id", "in", []int{2, 4, 9})}, "2 4", 2},
		{request{Filters: where("id", "not in", []int{2, 4})}, "1 3 5 6", 4},
		{request{Filters: where("country", "like", "%e")}, "1 2 4 5", 4},
		{request{Filters: where("country", "contains", "% p")}, "5", 1},
		{request{Filters: where("country", "=", "x' or 1=1 --")}, "", 0},
	}
	onEach(t, func(f *fixture) {
		cache := f.cache(shopYAML)
		for _, c := range cases {
			c.req.View, c.req.Columns = "invoices", []string{"id"}
			for _, wantCached := range []bool{loaded, cached} {
				result := must(cache.Run(f.Context(), c.req))
				ids := strings.Join(must(querycache.Scan[string](result.Rows)), " ")
				if ids != c.ids || result.RowCount != c.count || result.Cached != wantCached {
					f.Errorf("%+v: got %q and %+v", c.req, ids, result)
				}
			}
		}
	})
}

func TestAViewShowsOnlyItsColumns(t *testing.T) {
	onEach(t, func(f *fixture) {
		f.exec(`create table "Odd Name" ("a""b" int, t text, secret text); insert into "Odd Name" values (1, 'x', 's')`)
		cache := f.cache(`views: [{name: v, table: '"Odd Name"', columns: [t, 'a"b']}]`)
		f.read(cache, request{View: "v"}, loaded, `[{"t":"x","a\"b":1}]`)
		for _, req := range []request{{Columns: []string{"secret"}}, {OrderBy: []string{"secret"}}, {Filters: where("secret", ">", "a")}} {
			req.View = "v"
			wantError(f.T, errOf(cache.Run(f.Context(), req)), `unknown column "secret"`)
		}
	})
}

func TestAViewSeesAnUpdateThatLeavesTheTimestamp(t *testing.T) {
	onEach(t, func(f *fixture) {
		f.exec("create view chilean as select * from invoice where country = 'Chile'")
		for _, table := range []string{"invoice", "chilean"} {
			cache := f.cache("views: [{name: v, updated_at: updated_at, table: " + table + "}]")
			req := request{View: "v", Columns: []string{"total"}, Filters: where("id", "=", 1)}
			for _, total := range []string{"1.25", "2.25"} {
				f.exec("update invoice set total = " + total + " where id = 1")
				f.read(cache, req, loaded, `[{"total":`+total+`}]`)
				f.exec("update invoice set total = total + 1 where id = 2")
				f.read(cache, req, cached, `[{"total":`+total+`}]`)
			}
		}
	})
}

func TestAViewSeesALateCommit(t *testing.T) {
	f := onPgx(t)
	cache, req := f.cache(shopYAML), request{View: "invoices", Columns: []string{"total"}, Limit: 2}
	early := must(f.pool.Begin(t.Context()))
	defer early.Rollback(t.Context()) //nolint:errcheck // it has committed, unless the test failed
	must(early.Exec(t.Context(), "update invoice set total = 1, updated_at = '2025-01-01' where id = 1"))
	f.exec("update invoice set total = 2, updated_at = '2025-01-02' where id = 2")
	f.read(cache, req, loaded, `[{"total":10.50},{"total":2.00}]`)
	if err := early.Commit(t.Context()); err != nil {
		t.Fatal(err)
	}
	f.read(cache, req, loaded, `[{"total":1.00},{"total":2.00}]`)
	f.exec("vacuum freeze invoice")
	f.read(cache, req, cached, `[{"total":1.00},{"total":2.00}]`)
}

func TestAViewSeesARowMoveBetweenPartitions(t *testing.T) {
	f := onPgx(t)
	f.exec(`create table p (k int) partition by list (k);
		create table p1 partition of p for values in (1); create table p2 partition of p for values in (2); insert into p values (1)`)
	cache := f.cache("views: [{name: p}]")
	f.read(cache, request{View: "p"}, loaded, `[{"k":1}]`)
	f.exec("update p set k = 2")
	f.read(cache, request{View: "p"}, loaded, `[{"k":2}]`)
}

func TestARowThatComesAndGoesAroundALoadIsNotKept(t *testing.T) {
	f := onPgx(t)
	var untilInsert atomic.Int32
	cfg := f.pool.Config()
	cfg.PrepareConn = func(ctx context.Context, conn *pgx.Conn) (_ bool, err error) {
		if untilInsert.Add(-1) == 0 {
			_, err = conn.Exec(ctx, "insert into invoice (id) values (7)")
		}
		return true, err
	}
	pool := must(pgxpool.NewWithConfig(t.Context(), cfg))
	t.Cleanup(pool.Close)
	f.db = querycache.Pgx(pool)
	cache, req := f.cache(shopYAML), request{View: "invoices", Columns: []string{"id"}, Offset: 5}
	untilInsert.Store(2) // after the stamp, and before the fetch
	f.read(cache, req, loaded, `[{"id":6},{"id":7}]`)
	f.exec("delete from invoice where id = 7")
	f.read(cache, req, loaded, `[{"id":6}]`)
}

func TestPagesDoNotOverlapWithoutAPrimaryKey(t *testing.T) {
	onEach(t, func(f *fixture) {
		f.exec(`create table heap as with recursive n (id) as (select 1 union all select id + 1 from n where id < 100)
			select id, id % 3 as third from n; create view over_heap as select * from heap`)
		cache := f.cache("views: [{name: heap}, {name: over_heap}]")
		for _, view := range []string{"heap", "over_heap"} {
			seen := map[int]bool{}
			for offset := 0; offset < 100; offset += 10 {
				page := request{View: view, Columns: []string{"id"}, OrderBy: []string{"third"}, Limit: 10, Offset: offset}
				for _, id := range must(querycache.Select[int](f.Context(), cache, page)) {
					seen[id] = true
				}
			}
			if len(seen) != 100 {
				f.Errorf("the pages of %s hold %d of its 100 rows", view, len(seen))
			}
		}
	})
}

func TestAViewsTableMayHaveAnyName(t *testing.T) {
	onEach(t, func(f *fixture) {
		for spelled, sql := range map[string]string{"user": `"user"`, "order": `"order"`, "Order Details": `"Order Details"`, `"a""b"`: `"a""b"`} {
			f.exec("create table " + sql + " (day date); insert into " + sql + " values ('2024-01-02')")
			f.read(f.cache("views: [{name: v, table: '"+spelled+"'}]"), request{View: "v"}, loaded, `[{"day":"2024-01-02"}]`)
		}
	})
}

func TestAViewSeesAColumnReplacedByItsLike(t *testing.T) {
	f := onPgx(t)
	f.exec("create table flag (n int default 1); insert into flag default values")
	cache := f.cache("views: [{name: flag}]")
	f.read(cache, request{View: "flag"}, loaded, `[{"n":1}]`)
	f.exec("alter table flag drop n, add n int default 2") // which writes no row
	f.read(cache, request{View: "flag"}, loaded, `[{"n":2}]`)
}
