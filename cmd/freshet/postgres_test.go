package main

import (
	"context"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
)

// A terminal runs commands, and SQL, on one database.
type terminal struct {
	t   *testing.T
	url string
}

// run splits line at spaces, requires the exit code and the texts, and returns
// the standard output.
func (term terminal) run(line string, code int, texts ...string) string {
	term.t.Helper()
	var stdout, stderr strings.Builder
	got := run(term.t.Context(), append(strings.Fields(line), "--postgres", term.url), &stdout, &stderr)
	output := stdout.String() + stderr.String()
	if got != code {
		term.t.Fatalf("freshet %s: exit code %d, want %d\n%s", line, got, code, output)
	}
	for _, text := range texts {
		if !strings.Contains(strings.Join(strings.Fields(output), " "), text) {
			term.t.Errorf("freshet %s: no %q in\n%s", line, text, output)
		}
	}
	return stdout.String()
}

func (term terminal) sql(statements ...string) {
	term.t.Helper()
	conn, err := pgx.Connect(term.t.Context(), term.url)
	if err != nil {
		term.t.Fatal(err)
	}
	defer conn.Close(term.t.Context())
	for _, sql := range statements {
		if _, err := conn.Exec(term.t.Context(), sql); err != nil {
			term.t.Fatalf("%.80s: %v", sql, err)
		}
	}
}

func decodeJSON[T any](t *testing.T, text string) (v T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatalf("%v in\n%s", err, text)
	}
	return v
}

func newShopTerminal(t *testing.T, url string) terminal {
	term := terminal{t, url}
	term.run("migrate", 0, "applied 1")
	term.sql(`create table album (id int primary key, tenant text, title text); insert into album values (1, 'acme', 'One')`)
	term.run("watch album --tenant-column tenant --key-column id", 0, "watching public.album as domain album")
	return term
}

func TestWatchInvalidateAndAuditThroughPgBouncer(t *testing.T) {
	t.Parallel()
	term := newShopTerminal(t, testenv.PgBouncer(t, testenv.Postgres(t)))
	term.run("migrate --json", 0, `"applied": []`)
	term.run("watch albun", 1, `table "albun" does not exist`)
	term.run("watch album --tenant-column org", 1, `column "org" does not exist`)
	term.run("watch", 1, "usage: freshet watch TABLE")

	term.sql("begin; set local app.user_id = 'ann\x1b[2J'; update album set title = 'Two'; commit")
	term.run("invalidate album artist:3 --tenant other", 0, "invalidated")
	term.run("invalidate", 1, "name a tag")
	term.run("audit album --tenant acme --since 1h", 0, `album acme UPDATE public.album "ann\x1b[2J" postgres`)
	records := decodeJSON[[]pgcache.AuditRecord](t, term.run("audit --json --limit 1", 0))
	if len(records) != 1 || records[0].Operation != "INVALIDATE" || records[0].Tenant != "other" {
		t.Errorf("the latest change is %+v", records)
	}
	term.run("audit --json --day 2001-01-01", 0, "[]")
	term.run("audit --since yesterday", 1, `"yesterday" is not a time`)
	term.run("audit album --set-retention 30d", 1, "every domain")
	term.run("audit --set-retention 30d", 0)
	term.run("versions album", 0, "album acme 2", "album - 3")
	term.run("status", 0, "audit retention: 30d", "public.album table album tenant id 0")

	term.sql("create materialized view totals as select count(*) from album")
	term.run("watch totals", 0, "tables: public.album", "note: it has no unique index")
	term.run("refresh", 0, "public.totals")
	term.run("unwatch album --json", 0, `"removed": 1`)
}

func TestInvalidateReachesAHubsEntries(t *testing.T) {
	t.Parallel()
	term := newShopTerminal(t, testenv.Postgres(t))
	pool, pg, err := (&postgresFlags{url: term.url}).open(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer pool.Close()
	hub, err := core.New(core.Config{Store: pg, Namespace: "shop", Timeout: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	defer hub.Close()
	loads := 0
	cache, err := core.Define(hub, core.Spec[int, int]{
		Name: "albums", Scope: core.PerTenant,
		Provider: core.ProviderFunc[int, int](func(ctx context.Context, _ int) (int, error) {
			core.DependOn(ctx, "album:1")
			loads++
			return loads, nil
		}),
	})
	if err != nil {
		t.Fatal(err)
	}
	read := func() int {
		n, err := cache.Get(core.Strict(core.WithScope(t.Context(), core.Scope{Tenant: "acme"})), 1)
		if err != nil {
			t.Fatal(err)
		}
		return n
	}
	for args, reaches := range map[string]bool{
		"album": true, "album:1 --tenant acme": true, "album:2": false, "album --tenant other": false,
		"--cache albums --namespace shop": true, "--all": true, "--all --namespace other": false,
		"--all --tenant acme --namespace shop": true, "--all --tenant other --namespace shop": false,
	} {
		before := read()
		term.run("invalidate "+args, 0)
		if got := read() != before; got != reaches {
			t.Errorf("invalidate %s: reloaded = %v, want %v", args, got, reaches)
		}
	}
}

func TestDoctorSaysHowToMendWhatItFinds(t *testing.T) {
	t.Parallel()
	term := terminal{t, testenv.Postgres(t)}
	term.run("doctor", 1, "pending migrations", "mend: freshet migrate")
	term.run("status", 1, "freshet migrate")
	term.sql(term.run("migrate --print", 0, "-- freshet migration 1"))
	term.sql("create table sale (id int, tenant text) partition by list (id)", "create table sale_1 partition of sale for values in (1)")
	term.run("watch sale --tenant-column tenant", 0)

	for sql, problem := range map[string]string{
		"alter table sale_1 disable trigger all":                                                                 "on public.sale_1 is disabled",
		"create table sale_2 partition of sale for values in (2)":                                                "public.sale_2 has joined public.sale, and is not watched",
		`do $$ begin execute (select format('drop trigger %s_insert on sale', id) from freshet.watches); end $$`: "on public.sale is missing",
	} {
		term.run("doctor", 0, "no problems found")
		term.sql(sql)
		term.run("doctor", 1, problem)
		mend := decodeJSON[[]finding](t, term.run("doctor --json", 1))[0].Mend
		term.run(strings.TrimPrefix(mend, "freshet "), 0)
	}
	term.sql("update freshet.log set at = at - interval '2 hours'")
	term.run("doctor", 0, "warning: the log has not been compacted", "freshet gc")
	term.sql("drop table sale")
	term.run("doctor", 1, "freshet unwatch public.sale --domain sale")
	term.run("unwatch public.sale --domain sale", 0, ": 1")
}

func TestHistoryCanBeListedComparedExportedAndExpired(t *testing.T) {
	t.Parallel()
	term := newShopTerminal(t, testenv.Postgres(t))
	const read = "select freshet.cached('album', '1', '{album}', 'build')"
	term.sql(`create function build(jsonb) returns json language sql as 'select to_json(album) from album'`,
		"select freshet.keep_history('album')", "set app.tenant_id = 'acme'", read, "update album set title = 'Two'", read)

	const key = " --tenant acme --role postgres"
	term.run("history keys album", 0, "1 acme - postgres")
	term.run("history list album 1", 1, "freshet history keys album")
	revisions := decodeJSON[[]pgcache.Revision](t, term.run("history list album 1 --json"+key, 0))
	if len(revisions) != 2 {
		t.Fatalf("revisions: %+v", revisions)
	}
	term.run("history list album 1 --day "+revisions[1].At.Local().Format(time.DateOnly)+key, 0, "1 1 "+cell(revisions[1].At))
	term.run("history show album 1"+key, 0, "version 2", `"title": "Two"`)
	term.run("history show album 1 "+cell(revisions[1].At)+key, 0, `"title": "One"`)
	term.run("history show album 1 domain:1 --json"+key, 0, `"version": 1`)
	term.run("history show album 1 9"+key, 1, "no such version")
	term.run("history diff album 1 1"+key, 0, `/title "One" "Two"`)
	if got, want := term.run("history export album 1 1"+key, 0), `{"id":1,"tenant":"acme","title":"One"}`; got != want {
		t.Errorf("exported %q, want %q", got, want)
	}
	term.run("history retention album --keep 1us", 0)
	term.run("gc", 0, "history versions removed: 2")
}

func TestFlagsComeFromTheEnvironmentUnlessGiven(t *testing.T) {
	t.Setenv("FRESHET_POSTGRES_SCHEMA", "from_env")
	term := terminal{t: t}
	term.run("migrate --print", 0, `create table "from_env".log`)
	term.run("migrate --print --postgres-schema given", 0, `create table "given".log`)
	term.run("status", 1, "FRESHET_POSTGRES")
	t.Setenv("FRESHET_TIMEOUT", "soon")
	term.run("status", 1, "FRESHET_TIMEOUT")
}

func TestAPasswordIsNotTakenForAHostOrADatabase(t *testing.T) {
	for text, valid := range map[string]bool{
		"postgres://ann:a@s3cret@127.0.0.1/shop":         false,
		"postgresql://ann:a@s3cret,b@127.0.0.1/shop":     false,
		"postgres://ann:1/s3cret@127.0.0.1/shop":         false,
		"postgres://ann:a%40b@127.0.0.1/shop":            true,
		"postgres://ann:a@127.0.0.1/shop?password=a%40b": true,
		"postgres://127.0.0.1/shop?user=ann@example":     true,
		"host=127.0.0.1 password=a@b@c":                  true,
	} {
		_, err := parsePostgresURL(text)
		if valid != (err == nil) || !valid && !strings.Contains(hidePasswords(err.Error()), "@ % in its password percent-encoded") {
			t.Errorf("parsing %s: got error %v", text, err)
		}
	}
}

func TestPasswordsAreNeverPrinted(t *testing.T) {
	link := testenv.StartProxy(t, testenv.Postgres(t))
	link.Cut()
	for _, url := range []string{
		"postgres://ann:s3cret@" + link.Addr() + "/shop",
		"postgres://" + link.Addr() + "/shop?password=s3cret",
		"postgres://" + link.Addr() + "/s3cret@host/shop",
		"postgres://ann:s3cret%zz@" + link.Addr(),
		"postgres://ann:s3cret@" + link.Addr() + "?sslmode=bogus",
		"host=127.0.0.1 port=bogus password='a s3cret'",
	} {
		t.Setenv("FRESHET_POSTGRES", url)
		lines := [][]string{{"status"}, {"invalidate", "album"}, {"status", "--help"}}
		if !strings.Contains(url, "/s3cret") {
			lines = append(lines, []string{"status", url}, []string{url}, []string{"status", "--timeout", url})
		}
		for _, args := range lines {
			var output strings.Builder
			run(t.Context(), args, &output, &output)
			if output.Len() == 0 || strings.Contains(output.String(), "s3cret") {
				t.Errorf("freshet %q with %s printed:\n%s", args, url, &output)
			}
		}
	}
}

func FuzzTimeArguments(f *testing.F) {
	for _, seed := range []string{"90d", "106752d", "-1d", "1h30m", "2026-03-01", "domain:7", "latest"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := parseDuration(text)
		if (err == nil) != (d > 0) {
			t.Errorf("parseDuration(%q) = %v, %v", text, d, err)
		}
		if _, asOfErr := parseAsOf(text); err == nil && asOfErr != nil {
			t.Errorf("parseAsOf refuses the duration %q: %v", text, asOfErr)
		}
	})
}
