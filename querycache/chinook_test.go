package querycache_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/querycache"
)

const chinookYAML = `
queries:
  - name: genres
    cache: watched
    sql: |
      select g.name, sum(l.unit_price * l.quantity) as sales from invoice_line l join invoice i using (invoice_id)
      join track t using (track_id) join genre g using (genre_id) where i.customer_id <= {{ n }} group by 1 order by 1
  - name: best
    cache: watched
    sql: |
      with spent as (select customer_id, sum(total) as total from invoice group by 1)
      select last_name, total from spent join customer using (customer_id) order by 2 desc, customer_id limit {{ n }}
  - name: albums
    cache: watched
    sql: |
      select title, (select count(*) from track t where t.album_id = a.album_id) from album a where album_id <= {{ n }} order by album_id
  - name: totals
    cache: smart
    sql: select customer_id, sum(total), count(*) from invoice where customer_id <= {{ n }} group by 1 order by 1
    validate: select null, count(*), sum(hashtextextended(i::text, 0)) from invoice i where customer_id <= {{ n }}
views:
  - {name: track}
  - {name: invoice}
`

// chinookWrites each take a small number, so that they meet what the reads look at.
var chinookWrites = []string{
	"update invoice set total = total + 0.01 where customer_id = %d",
	"update invoice set customer_id = customer_id %% 8 + 1 where invoice_id = (select min(invoice_id) from invoice where customer_id = %d)",
	"update invoice_line set quantity = quantity + 1 where invoice_id in (select invoice_id from invoice where customer_id = %d)",
	"delete from invoice_line where invoice_line_id = (select min(invoice_line_id) from invoice_line join invoice using (invoice_id) where customer_id = %d)",
	"insert into invoice (invoice_id, customer_id, invoice_date, total) select max(invoice_id) + 1, %d, max(invoice_date), 9.99 from invoice",
	"update track set album_id = album_id %% 8 + 1, milliseconds = milliseconds + 1 where track_id = %d",
	"update genre set name = reverse(name) where genre_id = %d",
	"update customer set last_name = reverse(last_name) where customer_id = %d",
	"update album set title = reverse(title) where album_id = %d",
	"begin; update invoice set total = 0 where customer_id = %d; rollback",
}

// chinookRead returns a request, and SQL that answers it with no help from the package.
func chinookRead(r *rand.Rand, queries []querycache.Query) (request, string) {
	n, offset := 2+3*r.IntN(3), 3*r.IntN(2)
	switch pick := r.IntN(len(queries) + 2); pick - len(queries) {
	case 0:
		return request{View: "track", Columns: []string{"track_id", "milliseconds"}, Filters: where("album_id", "<=", n), OrderBy: []string{"album_id"}, Limit: 9, Offset: offset},
			fmt.Sprintf("select track_id, milliseconds from track where album_id <= %d order by album_id, track_id limit 9 offset %d", n, offset)
	case 1:
		return request{View: "invoice", Columns: []string{"invoice_id", "total"}, Filters: where("customer_id", "in", []int{1, n}), OrderBy: []string{"-total"}, Limit: 5, Offset: offset},
			fmt.Sprintf("select invoice_id, total from invoice where customer_id in (1, %d) order by total desc, invoice_id limit 5 offset %d", n, offset)
	default:
		return request{Query: queries[pick].Name, Parameters: params{"n": n}}, strings.ReplaceAll(queries[pick].SQL, "{{ n }}", fmt.Sprint(n))
	}
}

func TestStrictAnswersOnChinookEqualUncachedOnes(t *testing.T) {
	dir := filepath.Join(testenv.Data(t), "chinook")
	f := onPgx(t)
	f.exec("drop table invoice")
	load := exec.CommandContext(t.Context(), testenv.PostgresProgram(t, "psql"), "-qX", "-v", "ON_ERROR_STOP=1", "-f", "schema.sql", "-f", "load.psql", "-c", "analyze", f.url)
	load.Dir = dir
	if out, err := load.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	f.watch(whole, "album", "customer", "genre", "invoice", "invoice_line", "track")
	process := func() *querycache.Cache {
		return f.cacheOn(f.hub(core.Config{Store: f.pg}), chinookYAML, querycache.Options{})
	}
	runners := []querycache.Runner{process(), serve(t, process(), querycache.HandlerOptions{}).client(querycache.ClientOptions{})}
	queries := must(querycache.Parse("", []byte(chinookYAML))).Queries

	r, counts := rand.New(rand.NewPCG(5, 2024)), map[bool]int{}
	for step := range 120 {
		f.exec(fmt.Sprintf(chinookWrites[r.IntN(len(chinookWrites))], 1+r.IntN(8)))
		batch, direct := make([]request, 6), make([]string, 6)
		for i := range batch {
			batch[i], direct[i] = chinookRead(r, queries)
		}
		for i, result := range must(runners[r.IntN(2)].RunBatch(core.Strict(t.Context()), batch)) {
			if result.Err != nil {
				t.Fatalf("step %d: %v", step, result.Err)
			}
			var got []string
			for _, row := range result.Rows.Values {
				got = append(got, fmt.Sprint(row))
			}
			if want := f.texts(t.Context(), direct[i]); !slices.Equal(got, want) {
				t.Fatalf("step %d: %+v\n got %v\nwant %v", step, batch[i], got, want)
			}
			counts[result.Cached]++
		}
	}
	if counts[cached] < 100 || counts[loaded] < 100 {
		t.Errorf("%d answers were cached and %d loaded, which tests too little", counts[cached], counts[loaded])
	}
}

// texts returns each row of a statement as the server spells it.
func (f *fixture) texts(ctx context.Context, sql string) []string {
	rows := must(f.pool.Query(ctx, sql, pgx.QueryExecModeSimpleProtocol))
	return must(pgx.CollectRows(rows, func(row pgx.CollectableRow) (string, error) { return fmt.Sprintf("%s", row.RawValues()), nil }))
}
