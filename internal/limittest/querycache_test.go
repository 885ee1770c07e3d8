package limittest

import (
	"database/sql"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	_ "modernc.org/sqlite"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/querycache"
)

func TestQueries(t *testing.T) {
	const numbers = "with recursive n(i) as (select 1 union all select i + 1 from n) "
	run := func(t *testing.T, db querycache.Database) {
		cache := must(querycache.New(t.Context(), newHub(t), db, querycache.Definitions{Queries: []querycache.Query{
			{Name: "rows", SQL: numbers + "select i from n"},
			{Name: "bytes", SQL: numbers + "select cast({{ text }} as text) as text from n"},
		}}, querycache.Options{MaxRows: 10_000, MaxBytes: 8 * mib}))
		refused(t, "rows", "limit of 10000 rows", func() error { return errorOf(cache.Run(t.Context(), querycache.Request{Query: "rows"})) })
		// The rows would pass the cap if they were kept. Larger ones would pass it as
		// they are skipped, since the race detector makes pgx's pool drop buffers.
		refused(t, "bytes", "limit of 8388608 bytes", func() error {
			return errorOf(cache.Run(t.Context(), querycache.Request{Query: "bytes", Parameters: querycache.Params{"text": huge[:7_000]}}))
		})
	}
	t.Run("SQLite", func(t *testing.T) {
		db := must(sql.Open("sqlite", ":memory:"))
		defer db.Close()
		run(t, querycache.SQLite(db))
	})
	t.Run("Postgres", func(t *testing.T) {
		pool := must(pgxpool.New(t.Context(), testenv.Postgres(t)))
		defer pool.Close()
		run(t, querycache.Pgx(pool))
	})
}

func TestRequestsToTheQueryCache(t *testing.T) {
	db := must(sql.Open("sqlite", t.TempDir()+"/shop.db"))
	defer db.Close()
	must(db.ExecContext(t.Context(), "create table album (id integer primary key)"))
	cache := must(querycache.New(t.Context(), newHub(t), querycache.SQLite(db), querycache.Definitions{
		Queries: []querycache.Query{{Name: "echo", SQL: "select {{ x }} as x"}},
		Views:   []querycache.View{{Name: "album"}},
	}, querycache.Options{}))
	handler := querycache.NewHandler(cache, querycache.HandlerOptions{})

	refused(t, "a body", "status 413", func() error { return post(handler, endless(`[{"params":{"query":"`)) })
	batch, requests := listOf("{}", 300_000), make([]querycache.Request, 20*core.MaxBatch)
	refused(t, "a batch", "status 413", func() error { return postText(handler, batch) })
	refused(t, "a batch in process", "too large", func() error { return errorOf(cache.RunBatch(t.Context(), requests)) })
	questions := make([]querycache.Question, 100_000)
	refused(t, "a batch by other means", "256 members", func() error { return errorOf(handler.Exchange(t.Context(), nil, questions)) })

	const terms = "200 columns, filters or sort keys"
	for name, c := range map[string]struct{ cause, params string }{
		"columns":              {terms, `"view":"album","columns":` + listOf(`""`, 340_000)},
		"columns in one text":  {terms, `"view":"album","columns":"` + strings.Repeat("a,", 500_000) + `"`},
		"filters":              {terms, `"view":"album","filters":` + listOf("{}", 340_000)},
		"sort keys":            {terms, `"view":"album","orderBy":` + listOf(`""`, 340_000)},
		"a name":               {"not defined", `"query":"` + huge[:1_000_000] + `"`},
		"a column's name":      {"unknown column", `"view":"album","columns":["` + huge[:1_000_000] + `"]`},
		"a parameter's name":   {"parameter", `"query":"echo","parameters":{"x":1,"` + huge[:1_000_000] + `":1}`},
		"depth of a parameter": {"nested more than 8", `"query":"echo","parameters":{"x":` + nest("[", "", "]", 9000) + "}"},
		"depth of JSON":        {"depth", `"query":"echo","parameters":{"x":` + nest("[", "", "]", 500_000) + "}"},
	} {
		refused(t, name, c.cause, func() error { return postText(handler, `[{"params":{`+c.params+"}}]") })
	}
	filters := make([]querycache.Filter, 1_000_000)
	refused(t, "filters in process", terms, func() error {
		return errorOf(cache.Run(t.Context(), querycache.Request{View: "album", Filters: filters}))
	})
}
