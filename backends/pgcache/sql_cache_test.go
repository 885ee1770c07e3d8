package pgcache_test

import (
	"crypto/rand"
	"errors"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// The builder tells its runs apart without writing: by a random number.
const titleBuilder = `create function title(p jsonb) returns json language sql as $$
	select json_build_object('title', title, 'by', current_user, 'run', random())
	from album where id = (p ->> 'id')::int $$`

const cachedTitle = `select freshet.cached('title', '1', '{album}', 'title', '{"id": 1}')::text`

func newSQLCache(t *testing.T) *database {
	db := newDatabase(t, albums, titleBuilder)
	db.watch("album", byRow)
	return db
}

// ask runs a query in a transaction of its own, after the given statements.
func (db *database) ask(query string, first ...string) (answer string) {
	db.t.Helper()
	check(db.t, pgx.BeginFunc(db.t.Context(), db.pool, func(tx pgx.Tx) error {
		for _, sql := range first {
			must(tx.Exec(db.t.Context(), sql))(db.t)
		}
		answer = value[string](db.t, tx, query)
		return nil
	}))
	return answer
}

func (db *database) newRole() string {
	name := "role_" + strings.ToLower(rand.Text())
	db.exec("create role "+name+" login", "grant all on album to "+name)
	return name
}

func tenant(name string) string { return "set local app.tenant_id = '" + name + "'" }

func TestTheSQLFunctionCachesUntilItsTenantsDomainChanges(t *testing.T) {
	db := newSQLCache(t)
	a, b := db.ask(cachedTitle, tenant("a")), db.ask(cachedTitle, tenant("b"))
	equal(t, "tenants share an entry", a == b, false)
	contains(t, "the response, with its keys in order", a, `{"title" : "one", "by"`)
	equal(t, "a second call", db.ask(cachedTitle, tenant("a")), a)
	equal(t, "a hit takes a transaction id",
		db.ask("select (pg_current_xact_id_if_assigned() is not null)::text", tenant("a"), cachedTitle), "false")

	db.exec("update album set title = 'new' where id = 1")
	db.compact()
	contains(t, "after a write", db.ask(cachedTitle, tenant("a")), "new")
	equal(t, "the other tenant", db.ask(cachedTitle, tenant("b")), b)
	db.exec("select freshet.invalidate('album', 'b')")
	contains(t, "after an invalidation", db.ask(cachedTitle, tenant("b")), "new")
}

func TestTheSQLFunctionKeysOnAllThatShapesTheResponse(t *testing.T) {
	t.Parallel()
	db := newSQLCache(t)
	db.exec("create schema other", "create table other.album as select 1 as id, 'elsewhere' as title")
	db.ask(cachedTitle)
	contains(t, "other parameters", db.ask(strings.Replace(cachedTitle, ": 1", ": 2", 1)), "two")
	contains(t, "another search path", db.ask(cachedTitle, "set local search_path = other, public"), "elsewhere")

	const perUser = `select freshet.cached('title', '1', '{album:1}', 'title', '{"id": 1}', per_user => true)::text`
	ann := db.ask(perUser, "set local app.user_id = 'ann'")
	equal(t, "users share an entry", db.ask(perUser, "set local app.user_id = 'bob'") == ann, false)
	db.exec("update album set title = '' where id = 2")
	equal(t, "after a write to another row", db.ask(perUser, "set local app.user_id = 'ann'"), ann)

	const brief = `select freshet.cached('brief', '1', '{}', 'title', '{"id": 1}', '1 microsecond')::text`
	first := db.ask(brief)
	equal(t, "an expired entry is served", db.ask(brief) == first, false)
	equal(t, "expired rows", db.collect().Expired, 1)

	db.exec("create or replace function title(p jsonb) returns json language sql as 'select to_json(7)'")
	equal(t, "a new builder", db.ask(perUser, "set local app.user_id = 'ann'"), "7")

	for sql, want := range map[string]string{
		perUser: "app.user_id is not set",
		"select freshet.cached('t', 'k', '{}', 'nothing')": "nothing(jsonb) does not exist",
		"select freshet.cached('t', null, '{}', 'title')":  "may be null",
	} {
		_, err := db.pool.Exec(t.Context(), sql)
		wantError(t, err, want)
	}
}

func TestTheSQLFunctionNeverServesAValueFromBetweenTwoWrites(t *testing.T) {
	t.Parallel()
	db := newSQLCache(t)
	old := db.ask(cachedTitle)
	tx := db.begin("update album set title = 'between' where id = 1")
	contains(t, "inside the transaction", value[string](t, tx, cachedTitle), "between")
	equal(t, "outside it", db.ask(cachedTitle), old)
	must(tx.Exec(t.Context(), "update album set title = 'last' where id = 1"))(t)
	check(t, tx.Commit(t.Context()))
	contains(t, "after the commit", db.ask(cachedTitle), "last")

	db.exec("select freshet.invalidate('album')")
	db.ask(cachedTitle, cachedTitle, "update album set title = 'later' where id = 1")
	contains(t, "after a transaction that stored and then wrote", db.ask(cachedTitle), "later")

	contains(t, "after a savepoint is undone", db.ask(cachedTitle,
		"savepoint s", "update album set title = 'undone' where id = 1", cachedTitle, "rollback to s"), "later")
}

func TestConcurrentMissesOfTheSQLFunctionNeitherWaitNorStoreAStaleValue(t *testing.T) {
	t.Parallel()
	db := newSQLCache(t)
	db.exec("select freshet.keep_history('title')")
	snapshot := db.begin("set transaction isolation level repeatable read", "select 1")
	slow := db.begin(cachedTitle)
	db.exec("update album set title = 'new' where id = 1")
	contains(t, "beside an uncommitted store", db.ask(cachedTitle), "new") // hangs if it waits
	check(t, slow.Commit(t.Context()))
	fresh := db.ask(cachedTitle)
	contains(t, "after it", fresh, "new")

	contains(t, "in an older snapshot", value[string](t, snapshot, cachedTitle), "one")
	check(t, snapshot.Commit(t.Context()))
	equal(t, "after that", db.ask(cachedTitle), fresh)
}

func TestTheSQLFunctionRefusesABuilderThatReturnsASet(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, albums, "create function all_albums(jsonb) returns setof album language sql as 'table album'")
	_, err := db.pool.Exec(t.Context(), "select freshet.cached('albums', '', '{album}', 'all_albums')")
	wantError(t, err, "returns a set")
}

func TestTheSQLFunctionWorksInReadOnlyAndSerializableTransactions(t *testing.T) {
	t.Parallel()
	db := newSQLCache(t)
	contains(t, "a read-only miss", db.ask(cachedTitle, "set transaction read only"), "one")
	stored := db.ask(cachedTitle)
	equal(t, "a read-only hit", db.ask(cachedTitle, "set transaction read only"), stored)

	const serializable = "set transaction isolation level serializable"
	db.exec("create table event (id int)")
	must(db.Watch(t.Context(), "event", noOptions))(t)
	const read = `select freshet.cached('title', '1', '{event}', 'title', '{"id": 1}')`
	db.exec(read)
	first, second := db.begin(serializable, read), db.begin(serializable, read)
	for _, tx := range []pgx.Tx{first, second} {
		must(tx.Exec(t.Context(), "insert into event values (1)"))(t)
	}
	check(t, first.Commit(t.Context()))
	check(t, second.Commit(t.Context()))
}

func TestNoRoleCanReadOrPoisonAnothersEntries(t *testing.T) {
	t.Parallel()
	db := newSQLCache(t)
	ann, bob := db.newRole(), db.newRole()
	db.exec("select freshet.grant_caller('" + ann + "'), freshet.grant_caller('" + bob + "'), freshet.keep_history('title')")
	asAnn, asBob := "set local role "+ann, "set local role "+bob
	anns := db.ask(cachedTitle, asAnn, tenant("a"))
	contains(t, "the builder's role", anns, ann)
	equal(t, "her history", db.ask("select freshet.history_at('title', '1')::text", asAnn, tenant("a")), anns)

	const visible = "select ((select count(*) from freshet.responses) + (select count(*) from freshet.history))::text"
	equal(t, "rows that she sees", db.ask(visible, asAnn, tenant("a")), "2")
	equal(t, "rows that she sees as another tenant", db.ask(visible, asAnn, tenant("b")), "0")
	equal(t, "rows that he sees", db.ask(visible, asBob, tenant("a")), "0")
	contains(t, "his call", db.ask(cachedTitle, asBob, tenant("a")), bob)
	db.ask(visible, asBob, tenant("a"), `update freshet.responses set response = '"poison"'`)
	for _, sql := range []string{
		"update freshet.responses set role = '" + ann + "', digest = ''",
		"select freshet.history_record('title', '', 'a', '', '1', '1', false, null, 1, now())",
		"select * from freshet.store", "select * from freshet.entries", "select * from freshet.audit",
		"delete from freshet.history_rows",
	} {
		_, err := db.begin(asBob, tenant("a")).Exec(t.Context(), sql)
		wantDenied(t, sql, err)
	}
	equal(t, "her next call", db.ask(cachedTitle, asAnn, tenant("a")), anns)

	db.exec("revoke execute on function title from public")
	_, err := db.begin(asAnn, tenant("a")).Exec(t.Context(), cachedTitle)
	wantDenied(t, "a hit with no right to the builder", err)
}

func wantDenied(t *testing.T, what string, err error) {
	t.Helper()
	if e, ok := errors.AsType[*pgconn.PgError](err); !ok || e.Code != "42501" {
		t.Errorf("%s: got %v, want a lack of privilege", what, err)
	}
}

func TestAWriterWithNoRightsOnTheSchemaInvalidatesButReadsNothing(t *testing.T) {
	t.Parallel()
	db := newSQLCache(t)
	role := db.newRole()
	equal(t, "changes", db.tagsOf("begin; set local role "+role+"; delete from album where id = 1; commit"), "album/1/a album/@/a")
	for _, sql := range []string{"select * from freshet.store", "select * from freshet.history", cachedTitle} {
		_, err := db.begin("set local role "+role).Exec(t.Context(), sql)
		wantDenied(t, sql, err)
	}

	db.exec("grant create on schema public to "+role, "begin; set local role "+role+"; "+partitioned+"; commit")
	db.watch("sale", byTenant)
	equal(t, "a partition that it adds", db.tagsOf("begin; set local role "+role+
		"; create table sale_3 partition of sale default; insert into sale_3 values (30, 'a'); commit"), "sale//a")
}
