package pgcache_test

import (
	"bytes"
	"io"
	"os"
	"os/exec"
	"testing"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
)

// expectNewEpoch requires that db trusts nothing from before, and works again.
func (db *database) expectNewEpoch(old core.Cursor) {
	t := db.t
	t.Helper()
	equal(t, "an old cursor is changed", db.changed(old, artist), true)
	equal(t, "changes since it", db.tagsSince(old), "gap")
	now := db.cursor()
	equal(t, "the epochs are comparable", db.Covers(now, old) || db.Covers(old, now), false)
	equal(t, "a new cursor is changed", db.changed(now, album), false)
	db.exec("update album set title = 'again' where id = 1")
	equal(t, "new changes", db.tagsSince(now), "album/1/a album/@/a")
	db.compact()
	equal(t, "changed after compaction", db.changed(now, album), true)
	equal(t, "another tenant changed", db.changed(now, core.DependencyTag("album", "b")), false)
}

func (db *database) putToken() {
	check(db.t, db.PutToken(db.t.Context(), core.Record{Key: "reset", Value: []byte("x"), TTL: 1 << 50}))
}

func (db *database) takeToken() string {
	return string(must(db.TakeToken(db.t.Context(), "reset"))(db.t))
}

// expectVoidTokens requires that a copy refuses a token which its original may
// have handed out since, and takes new ones.
func (db *database) expectVoidTokens() {
	db.t.Helper()
	equal(db.t, "tokens copied", db.count("freshet.tokens"), 1)
	equal(db.t, "a copied token", db.takeToken(), "")
	db.putToken()
	equal(db.t, "a new token", db.takeToken(), "x")
}

func TestTokensWorkWhereTheTimelineIsHidden(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, "revoke execute on function pg_walfile_name from public")
	tx := db.begin("create role no_timeline", "select freshet.grant_service('no_timeline')", "set local role no_timeline",
		"select freshet.token_put('reset', 'x', 1e9::bigint)")
	equal(t, "the token", value[string](t, tx, "select encode(freshet.token_take('reset'), 'escape')"), "x")
}

func TestCrashesAndRestartsBeginNewEpochs(t *testing.T) {
	t.Parallel()
	server := testenv.StartPostgres(t)
	db := openDatabase(t, server.URL(), eager)
	db.exec(albums, titleBuilder)
	db.watch("album", byRow)
	db.putToken()

	for _, stop := range []func(){server.Kill, server.Stop} {
		old, response, version := db.cursor(), db.ask(cachedTitle), db.version("album", "a")
		stop()
		server.Restart()
		db.pool.Reset()
		equal(t, "the SQL function trusts its old entry", db.ask(cachedTitle) == response, false)
		db.expectNewEpoch(old)
		equal(t, "version", db.version("album", "a"), version+1)
	}
	equal(t, "the token", db.takeToken(), "x")

	// The postmaster outlives the crash of a backend, which still loses commits.
	old := db.cursor()
	backend := must(os.FindProcess(value[int](t, db.begin(), "select pg_backend_pid()")))(t)
	check(t, backend.Kill())
	eventually(t, "the server recovers", func() bool {
		changes, err := db.Read(t.Context(), old)
		return err == nil && changes.Gap
	})
	db.pool.Reset()
	db.expectNewEpoch(old)
}

func TestAStandbyRefusesTheLogUntilPromotionBeginsANewEpoch(t *testing.T) {
	t.Parallel()
	server := testenv.StartPostgres(t)
	db := openDatabase(t, server.URL(), eager)
	db.exec(albums, titleBuilder)
	db.watch("album", byRow)
	db.putToken()
	old, standby := db.cursor(), server.Standby()
	promoted := openDatabase(t, standby.URL(), eager)
	contains(t, "the SQL function on a standby", promoted.ask(cachedTitle), "one")
	_, err := promoted.Read(t.Context(), old)
	wantError(t, err, "during recovery")
	standby.Promote()
	promoted.expectNewEpoch(old)
	promoted.expectVoidTokens()
}

func TestVersionsHistoryAndWatchesSurviveARestoreOntoAYoungerServer(t *testing.T) {
	t.Parallel()
	db := openDatabase(t, testenv.StartPostgres(t).URL(), eager)
	db.exec(albums, partitioned, titleBuilder, "select freshet.keep_history('title')",
		"do $$ begin for i in 1..3000 loop perform pg_current_xact_id(); commit; end loop; end $$")
	db.watch("album", byRow)
	db.watch("sale", byTenant)
	first := db.ask(cachedTitle)
	db.exec("update album set title = 'compacted'")
	db.compact()
	db.exec("update album set title = 'in the log'")
	second, old := db.ask(cachedTitle), db.cursor()
	version, audited := db.version("album", "a"), db.count("freshet.audit")
	db.putToken()

	dump := must(exec.CommandContext(t.Context(), testenv.PostgresProgram(t, "pg_dump"), db.url).Output())(t)
	target := testenv.StartPostgres(t).URL()
	psql(t, target, bytes.NewReader(dump))

	db = openDatabase(t, target, eager)
	equal(t, "problems", db.problems(), "")
	equal(t, "version", db.version("album", "a"), version)
	equal(t, "history", db.ask("select freshet.history_at('title', '1', version => 1)::text"), first)
	equal(t, "the SQL function trusts its old entry", db.ask(cachedTitle) == second, false)
	db.expectNewEpoch(old)
	equal(t, "version after compaction", db.version("album", "a"), version+1)
	equal(t, "audit trail", db.count("freshet.audit"), audited+1)
	db.expectVoidTokens()
}

// psql runs a script, such as a dump.
func psql(t *testing.T, url string, script io.Reader) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.PostgresProgram(t, "psql"), "-qXv", "ON_ERROR_STOP=1", url)
	cmd.Stdin = script
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("psql: %v\n%s", err, out)
	}
}
