package querycache_test

import (
	"database/sql"
	"encoding/json"
	"math"
	"math/big"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/querycache"
)

func TestValuesAreExactFromEveryTierAndOverTheNetwork(t *testing.T) {
	f := onPgx(t)
	f.exec(`create type mood as enum ('ok'); create domain price as numeric(5,2)`)
	f.watch(whole)
	f.db = querycache.Pgx(newPool(t, f.url+"&client_encoding=LATIN1&datestyle=German&timezone=Asia/Kolkata&bytea_output=escape&extra_float_digits=-5"))
	const (
		query = `select 12345678901234567890.123456789000 as z, 9223372036854775807 as a, 0.1::float8 + 0.2::float8 as f, 'NaN'::numeric as nan,
			'-infinity'::float4 as inf, true as b, null::int as n, '' as e, chr(233) || E'"\n<' as s, '\x00ff'::bytea as y, 1.5::price as p,
			'2024-01-02 03:04:05.000006+02'::timestamptz as tz, '1850-01-01 00:00+00'::timestamptz as old, '2024-01-02 03:04:05'::timestamp as ts,
			'2024-02-29'::date as d, 'infinity'::timestamp as never, '{"b": 1e400, "a": [9007199254740993]}'::json as j, '[1]'::jsonb as ja,
			array[[1.10, null], [3, 4]] as grid, array['a,"b', 'NULL', null] as texts, '{}'::int[] as none, array['ok'::mood] as moods,
			array['[1]'::jsonb] as docs, array['\x01'::bytea] as blobs, interval '90 minutes' as i`
		want = `[{"z":12345678901234567890.123456789000,"a":9223372036854775807,"f":0.30000000000000004,"nan":"NaN",` +
			`"inf":"-Infinity","b":true,"n":null,"e":"","s":"é\"\n\u003c","y":"AP8=","p":1.50,` +
			`"tz":"2024-01-02T01:04:05.000006Z","old":"1850-01-01T00:00:00Z","ts":"2024-01-02T03:04:05Z",` +
			`"d":"2024-02-29","never":"infinity","j":{"b": 1e400, "a": [9007199254740993]},"ja":[1],` +
			`"grid":[[1.10,null],[3,4]],"texts":["a,\"b","NULL",null],"none":[],"moods":["ok"],` +
			`"docs":[[1]],"blobs":["AQ=="],"i":"01:30:00"}]`
	)
	process := func() *querycache.Cache {
		return f.cacheOn(f.hub(core.Config{Store: f.pg}), one(query, "ttl: 1h"), querycache.Options{})
	}
	first := f.read(process(), q, loaded, want)
	stored := f.read(process(), q, cached, want)
	remote := f.read(serve(t, process(), querycache.HandlerOptions{}).client(querycache.ClientOptions{}), q, loaded, want)
	for _, other := range []querycache.Result{stored, remote} {
		if !reflect.DeepEqual(other.Rows, first.Rows) {
			t.Errorf("got %#v\nwant %#v", other.Rows, first.Rows)
		}
	}
}

func TestSQLiteKeepsEachValuesKind(t *testing.T) {
	f := onSQLite(t)
	cache := f.cache(one("select column1 as v from (values (null), (x'00ff'), (9223372036854775807), (0.1 + 0.2))"))
	rows := f.read(cache, q, loaded, `[{"v":null},{"v":"AP8="},{"v":9223372036854775807},{"v":0.30000000000000004}]`).Rows
	if got, want := must(querycache.Scan[any](rows)), []any{nil, []byte{0, 255}, int64(math.MaxInt64), 0.30000000000000004}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %#v", got)
	}
}

func TestRowsScanIntoStructs(t *testing.T) {
	type audit struct{ UpdatedAt time.Time }
	type row struct {
		audit
		ID      int8
		Whole   int
		Digits  string `db:"total"`
		Total   *big.Rat
		Ratio   float64
		Note    *string
		Maybe   sql.Null[int64]
		Data    []byte
		Grid    [][]*int
		Doc     struct{ A []int }
		Raw     json.RawMessage `db:"doc"`
		Addr    netip.Addr
		Paid    bool
		Skipped string `db:"-"`
	}
	f := onPgx(t)
	cache := f.cache(one(`select id, 12.00 as whole, total, 0.25 as ratio, null as note, 7 as maybe, 'hi'::bytea as data, updated_at,
		array[[1, null]] as grid, '{"a":[1]}'::json as doc, '10.0.0.1'::inet as addr, true as paid, 0 as unused from invoice where id = 1`))
	want := []row{{
		audit: audit{time.Date(2024, 1, 1, 10, 0, 0, 0, time.UTC)}, ID: 1, Whole: 12, Digits: "10.50", Total: big.NewRat(21, 2), Ratio: 0.25,
		Maybe: sql.Null[int64]{V: 7, Valid: true}, Data: []byte("hi"), Grid: [][]*int{{new(1), nil}}, Doc: struct{ A []int }{[]int{1}},
		Raw: json.RawMessage(`{"a":[1]}`), Addr: netip.MustParseAddr("10.0.0.1"), Paid: true,
	}}
	if got, err := querycache.Select[row](t.Context(), cache, q); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}

	rows := must(cache.Run(t.Context(), q)).Rows
	wantError(t, errOf(querycache.Scan[struct{ Note string }](rows)), `column "note"`, "NULL")
	wantError(t, errOf(querycache.Scan[struct{ Total int }](rows)), `column "total"`, "10.50")
	wantError(t, errOf(querycache.Scan[struct{ Missing int }](rows)), "field Missing")
	wantError(t, errOf(querycache.Scan[struct{ Ratio time.Time }](rows)), "not a time")
	wantError(t, errOf(querycache.Scan[int](rows)), "13 columns")
}
