package querycache_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/querycache"
)

func TestAFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	const text = shopYAML + "---\nqueries:\n  - name: côte\n    sql: |\n      select 1,\n        2\n"
	want := must(querycache.Parse("f", []byte(text)))
	utf16 := func(e unicode.Endianness, bom unicode.BOMPolicy) string {
		return must(unicode.UTF16(e, bom).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n")))
	}
	for name, saved := range map[string]string{
		"byte-order mark":   "\ufeff" + text,
		"CRLF":              strings.ReplaceAll(text, "\n", "\r\n"),
		"UTF-16LE":          utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":          utf16(unicode.BigEndian, unicode.UseBOM),
		"unmarked UTF-16":   utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"capitals":          strings.NewReplacer("smart", "Smart", "cache: ttl", "Cache: TTL", "updated_at: ", "updatedAt: ").Replace(text),
		"combining accents": strings.Replace(text, "ô", "o\u0302", 1),
		"words":             strings.Replace(text, "1h", "60 minutes", 1),
	} {
		if got, err := querycache.Parse("f", []byte(saved)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestAFilesErrorsNameTheKeyAndLine(t *testing.T) {
	for text, want := range map[string]string{
		one("select 1", "cahce: ttl"):                `f, line 2: query "q": unknown key "cahce" (line 4)`,
		one("select 1", "cache: clever"):             `cache (line 4) is "clever"`,
		one("select 1", "cache: ttl"):                "needs a lifetime",
		one("select 1", "cache: smart"):              "needs validate",
		one("select 1", "ttl: 300"):                  `ttl (line 4): "300" is not a duration`,
		one("select 1", "ttl: -1s"):                  "must be positive",
		one("select 1", "SQL: select 2"):             "SQL (line 4) is given twice",
		one("select 1", "CacheEnabled: true"):        "needs CacheTTLMinutes",
		one("select 1", "validate: {{ x }}"):         "put it in quotes",
		"views: [{name: v, update_at: x}]":           `unknown key "update_at"`,
		"\nquerys: []":                               `line 2: unknown key "querys"`,
		"queries: {name: q}":                         "must be a list",
		"queries:\n  - name: caf\xe9":                "line 2 is neither UTF-8 nor UTF-16",
		"queries:\n  - name: q\n   sql: select 1\n:": "line",
		"queries:\n\t- name: q":                      "line 2 is indented with a tab",
		"queries:\n  - sql: select 'a: b'":           `line 2 has ": " inside a value`,
		"# nothing":                                  "no queries or views",
	} {
		wantError(t, errOf(querycache.Parse("f", []byte(text))), want)
	}
}

func TestOlderFieldsConvertToAMethod(t *testing.T) {
	for keys, want := range map[string]struct {
		method querycache.Method
		ttl    time.Duration
	}{
		"CacheEnabled: true, CacheTTLMinutes: 5, CacheMaxSize: 9":    {querycache.TTL, 5 * time.Minute},
		"cache_enabled: 1, cache_ttl_minutes: 0.5":                   {querycache.TTL, 30 * time.Second},
		"CacheEnabled: false, CacheTTLMinutes: 5":                    {querycache.None, 0},
		"CacheMethod: TTL, CacheTTLSeconds: 7, CacheTTLMinutes: 5":   {querycache.TTL, 7 * time.Second},
		"CacheMethod: Smart, CacheValidationSQL: x, CacheEnabled: 0": {querycache.Smart, 0},
		"<<: {ttl: 1d}, ttl: 2d":                                     {querycache.TTL, 48 * time.Hour},
	} {
		defs, err := querycache.Parse("f", []byte("queries: [{name: q, sql: select 1, "+keys+"}]"))
		if err != nil || defs.Queries[0].Cache != want.method || defs.Queries[0].TTL != want.ttl {
			t.Errorf("%s: got %+v, %v", keys, defs.Queries, err)
		}
	}
}

func TestDefinitionsComeFromATable(t *testing.T) {
	onEach(t, func(f *fixture) {
		f.exec(`create table report ("ID" int primary key, "Name" text, "SQL" text, "CacheEnabled" boolean, "CacheTTLMinutes" int, identifiers json);
			insert into report values (1, 'q', 'select min({{ c }}) as low from invoice', true, 5, '{"c": ["id"]}')`)
		cache := must(querycache.New(f.Context(), f.hub(core.Config{}), f.db, must(querycache.LoadTable(f.Context(), f.db, "report")), querycache.Options{}))
		f.read(cache, q, loaded, `[{"low":1}]`)
		f.read(cache, q, cached, `[{"low":1}]`)

		f.exec(`insert into report values (2, 'bad', 'select nope', null, null, null)`)
		defs := must(querycache.LoadTable(f.Context(), f.db, "report"))
		wantError(f.T, errOf(querycache.New(f.Context(), f.hub(core.Config{}), f.db, defs, querycache.Options{})), `table report, row 2: query "bad"`)
		wantError(f.T, errOf(querycache.LoadTable(f.Context(), f.db, "invoice")), "columns name and sql")
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(shopYAML))
	f.Add([]byte("queries: [&a {name: q, <<: *a, defaults: {x: [1]}, identifiers: {s: a}, ttl: 1e3d}]"))
	f.Fuzz(func(t *testing.T, data []byte) {
		defs, err := querycache.Parse("f", data)
		if (err == nil) != (len(defs.Queries)+len(defs.Views) > 0) {
			t.Errorf("got %+v beside %v", defs, err)
		}
	})
}
