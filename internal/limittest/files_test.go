package limittest

import (
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/graphql/gqlsql"
	"github.com/freshet-go/freshet/querycache"
)

// doubling returns the members of a YAML mapping, of which each repeats the last twice.
func doubling() string {
	members := "a0: &a0 [x]"
	for i := range 60 {
		members += fmt.Sprintf(", a%d: &a%[1]d [*a%d, *a%[2]d]", i+1, i)
	}
	return members
}

func TestFilesOfQueries(t *testing.T) {
	path := filepath.Join(t.TempDir(), "queries.yaml")
	check(os.WriteFile(path, nil, 0o600))
	check(os.Truncate(path, 1<<30))
	refused(t, "size on disk", "limit of 16 MiB", func() error { return errorOf(querycache.LoadFile(path)) })
	for name, c := range map[string]struct{ cause, text string }{
		"size":                   {"limit of 16 MiB", huge},
		"lines":                  {"neither UTF-8", strings.Repeat("\n", 4*mib) + "\xff"},
		"depth":                  {"depth", strings.Repeat("[", mib)},
		"aliases that double":    {"aliases", "queries: [{name: q, sql: s, defaults: {" + doubling() + "}}]"},
		"aliases of a list":      {"aliases", "views: [&v {name: v, columns: " + listOf("a", 3000) + "}" + strings.Repeat(", *v", 3000) + "]"},
		"aliases of a text":      {"aliases", "views: [&v {name: v, columns: '" + strings.Repeat("a,", 30_000) + "'}" + strings.Repeat(", *v", 3000) + "]"},
		"an alias within itself": {"its own anchor", "queries: [{name: q, sql: s, defaults: {x: &x [*x]}}]"},
	} {
		data := []byte(c.text)
		refused(t, name, c.cause, func() error { return errorOf(querycache.Parse("queries.yaml", data)) })
	}
}

func TestATableOfQueries(t *testing.T) {
	db := must(sql.Open("sqlite", filepath.Join(t.TempDir(), "shop.db")))
	defer db.Close()
	must(db.ExecContext(t.Context(), "create table queries as select 'q' as name, 'select 1' as sql, ? as defaults", "{"+doubling()+"}"))
	refused(t, "aliases that double", "aliases", func() error { return errorOf(querycache.LoadTable(t.Context(), querycache.SQLite(db), "queries")) })
}

func TestFilesOfOperations(t *testing.T) {
	for name, c := range map[string]struct{ cause, text string }{
		"size":              {"limit of 16 MiB", huge},
		"depth":             {"depth", strings.Repeat("[", mib)},
		"aliases of a list": {"alias", "operations: [&o {scope: global, params: " + listOf("a", 3000) + "}" + strings.Repeat(", *o", 3000) + "]"},
	} {
		data := []byte(c.text)
		refused(t, name, c.cause, func() error { return errorOf(gqlsql.Parse(data)) })
	}
}
