package main

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"go.uber.org/goleak"

	"github.com/freshet-go/freshet/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// takeTour runs the shop, which fails on any wrong step, and checks what it prints.
func takeTour(t *testing.T, opts options, want ...string) {
	t.Helper()
	var out bytes.Buffer
	if err := run(t.Context(), opts, &out); err != nil {
		t.Errorf("%v\n%s", err, &out)
		return
	}
	for _, text := range want {
		if !strings.Contains(out.String(), text) {
			t.Errorf("the tour does not say %q:\n%s", text, &out)
		}
	}
}

// connect returns a function that runs SQL and returns its one value, if it has one.
func connect(t *testing.T, url string) func(sql string) string {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close(context.Background()) })
	return func(sql string) string {
		t.Helper()
		results, err := conn.PgConn().Exec(t.Context(), sql).ReadAll()
		if err != nil {
			t.Fatal(err)
		}
		if rows := results[0].Rows; len(rows) > 0 {
			return string(rows[0][0])
		}
		return ""
	}
}

func TestTourOnSQLiteLeavesNoFiles(t *testing.T) {
	folder := t.TempDir()
	t.Chdir(folder)
	t.Setenv("TMPDIR", folder)
	takeTour(t, options{}, "an in-process log", "100 concurrent misses made 1 query", "All 9 steps passed")
	if files, err := os.ReadDir(folder); err != nil || len(files) > 0 {
		t.Errorf("left behind: %v, %v", files, err)
	}
}

func TestTourOnRedisRepeats(t *testing.T) {
	url := testenv.Redis(t)
	for range 2 {
		takeTour(t, options{redis: url}, "a Redis store and log", "All 9 steps passed")
	}
}

func TestTourOnPostgresRepeatsAndTouchesNothingElse(t *testing.T) {
	url := testenv.Postgres(t)
	query := connect(t, url)
	query("create table album (title text); insert into album values ('not ours')")
	const rows = `select md5(concat(
		(select array_agg(a order by a) from freshet_shop.album a),
		(select array_agg(m order by m) from freshet_shop.member m),
		(select array_agg(s order by s) from freshet_shop.sale s)))`

	takeTour(t, options{postgres: url}, "a Postgres store and log", "raw SQL", "as of version 1 it was", "All 11 steps passed")
	query("update freshet_shop.album set title = 'Kept' where id = 1")
	before := query(rows)
	takeTour(t, options{postgres: url, redis: testenv.Redis(t)}, "a Redis store and a Postgres log", `it was "Kept"`, "All 11 steps passed")

	if query(rows) != before {
		t.Error("the tour did not put the shop's rows back")
	}
	if got := query("select concat((select title from album), (select count(*) from pg_trigger where tgrelid = 'album'::regclass))"); got != "not ours0" {
		t.Errorf("the other table's title and number of triggers are %q", got)
	}
	if got := query("select string_agg(nspname, ' ' order by nspname) from pg_namespace where nspname !~ '^(pg_|information)'"); got != "freshet_shop freshet_shop_cache public" {
		t.Errorf("the schemas are %q", got)
	}
}

func TestTourFailsWhenAStepIsWrongAndPassesAfterAReset(t *testing.T) {
	url := testenv.Postgres(t)
	takeTour(t, options{postgres: url})
	// Every edit of one shop's album now leaks into the other's.
	connect(t, url)(`
		create function leak() returns trigger language plpgsql as $$ begin
			update freshet_shop.album set title = new.title where tenant = 'globex' and id = new.id;
			return null;
		end $$;
		create trigger leak after update on freshet_shop.album for each row when (new.tenant = 'acme') execute function leak()`)
	var out bytes.Buffer
	if err := run(t.Context(), options{postgres: url}, &out); err == nil || !strings.Contains(out.String(), "FAIL  other tenant") {
		t.Errorf("got %v after\n%s", err, &out)
	}

	connect(t, url)("drop schema freshet_shop, freshet_shop_cache cascade")
	takeTour(t, options{postgres: url}, "as of version 1 it was")
}

func TestTourOnChinook(t *testing.T) {
	folder := filepath.Join(testenv.Data(t), "chinook")
	const first = "For Those About To Rock We Salute You"
	takeTour(t, options{chinook: folder}, first, "All 9 steps passed")

	url := testenv.Postgres(t)
	takeTour(t, options{postgres: url})
	takeTour(t, options{postgres: url, chinook: folder}, first, "All 11 steps passed")
	if got := connect(t, url)("select count(*) || ' ' || sum(cents) from freshet_shop.sale where tenant = 'acme'"); got != "2240 232860" {
		t.Errorf("the sales and their cents are %s", got)
	}
}

func TestBadArgumentIsNamed(t *testing.T) {
	foreign := testenv.Postgres(t)
	connect(t, foreign)("create schema freshet_shop")
	gone := testenv.StartProxy(t, testenv.Redis(t))
	gone.Cut()
	for want, opts := range map[string]options{
		"-serve":                     {serve: "no port"},
		"the Redis URL":              {redis: "redis://user:secret@127.0.0.1:port"},
		"reaching Redis":             {redis: gone.URL() + "?max_retries=-1"},
		"opening the database":       {postgres: "postgres://user:secret@127.0.0.1:port"},
		"the shop did not create it": {postgres: foreign},
		"genre.csv":                  {chinook: t.TempDir()},
	} {
		if err := run(t.Context(), opts, &bytes.Buffer{}); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want it to say %q and no password", err, want)
		}
	}
}
