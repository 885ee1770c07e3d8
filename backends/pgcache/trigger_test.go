package pgcache_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"pgregory.net/rapid"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/tagtext"
	"github.com/freshet-go/freshet/internal/testenv"
)

// asReplica runs sql as replication does.
func asReplica(sql string) string {
	return "begin; set local session_replication_role = replica; " + sql + "; commit"
}

func TestEveryKindOfWriteReachesItsTenantsAndNoOther(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, albums)
	db.watch("album", byRow)
	for _, c := range [][2]string{
		{"insert into album values (4, 'a'), (5, 'b')", "album/4/a album/5/b album/@/a album/@/b"},
		{"update album set title = '' where id = 1", "album/1/a album/@/a"},
		{"update album set title = '' where false", ""},
		{"update album set tenant = 'b' where id = 1", "album/1/a album/1/b album/@/a album/@/b"},
		{"update album set id = 9 where id = 1", "album/1/a album/9/a album/@/a"},
		{"delete from album where id = 3", "album/3/c album/@/c"},
		{"insert into album values (4, null)", "album/4/ album/@/"},
		{"insert into album values (1, 'x'), (4, 'd') on conflict (id) do update set title = ''", "album/1/a album/4/d album/@/a album/@/d"},
		{`merge into album using (values (1), (2), (4)) s (id) on album.id = s.id
			when matched and s.id = 1 then delete when matched then update set title = ''
			when not matched then insert values (s.id, 'd')`, "album/1/a album/2/b album/4/d album/@/a album/@/b album/@/d"},
		{"truncate album", "album//"},
	} {
		for _, sql := range []string{c[0], asReplica(c[0])} {
			db.exec("truncate album; insert into album values (1, 'a'), (2, 'b'), (3, 'c')")
			equal(t, sql, db.tagsOf(sql), c[1])
		}
	}
	equal(t, "a rollback", db.tagsOf("begin; insert into album values (7, 'a'); rollback"), "")
	equal(t, "a savepoint", db.tagsOf(`begin; savepoint s; insert into album values (7, 'a'); rollback to s;
		insert into album values (8, 'b'); release s; commit`), "album/8/b album/@/b")

	since := db.cursor()
	must(db.pool.CopyFrom(t.Context(), pgx.Identifier{"album"}, []string{"id", "tenant"}, pgx.CopyFromRows([][]any{{20, "x"}})))(t)
	equal(t, "COPY", db.tagsSince(since), "album/20/x album/@/x")

	db.exec("create table track (album int references album on delete cascade, tenant text)", "insert into track values (20, 'x'), (8, 'b')")
	db.watch("track", byTenant)
	equal(t, "a cascade", db.tagsOf("delete from album where id = 20"), "album/20/x album/@/x track//x")
}

func TestLargeStatementsLogABoundedNumberOfRows(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, albums)
	db.watch("album", byRow)
	equal(t, "50,000 rows of two tenants",
		db.tagsOf("insert into album select i, 't' || i % 2 from generate_series(11, 50010) i"), "album//t0 album//t1")
	equal(t, "as many tenants", db.tagsOf("update album set tenant = id where id between 11 and 2000"), "album//")
	long := strings.Repeat("é", 4500)
	equal(t, "a long tenant", db.tagsOf("insert into album values (4, '"+long+"')"),
		fmt.Sprintf("album/4/%[1]s album/@/%[1]s", tagtext.ID(long)))

	since, rows := db.cursor(), db.count("freshet.log")
	db.exec(asReplica("delete from album where id between 3000 and 6000"))
	equal(t, "its last row changed", db.changed(since, core.DependencyTag("album:6000", "t0")), true)
	equal(t, "another tenant changed", db.changed(since, core.DependencyTag("album", "a")), false)
	db.exec(asReplica("delete from album where id between 11 and 2000"))
	equal(t, "its last tenant changed", db.changed(since, core.DependencyTag("album", "2000")), true)
	if grown := db.count("freshet.log") - rows; grown > 1300 {
		t.Errorf("two statements in replica mode logged %d rows", grown)
	}
}

const partitioned = `create table sale (id int, tenant text) partition by range (id);
	create table sale_1 partition of sale for values from (0) to (10);
	create table sale_2 partition of sale for values from (10) to (20) partition by list (tenant);
	create table sale_2x partition of sale_2 default`

func TestWritesToPartitionsAreSeenOrReported(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, partitioned)
	db.watch("sale", byTenant)
	for _, table := range []string{"sale", "sale_2", "sale_2x"} {
		insert, rows := "insert into "+table+" values (11, 'a'), (12, 'a')", db.count("freshet.log")
		equal(t, insert, db.tagsOf(insert), "sale//a")
		equal(t, "rows logged", db.count("freshet.log")-rows, 1)
		equal(t, insert+" as a replica", db.tagsOf(asReplica(insert)), "sale//a")
	}
	equal(t, "a move between partitions", db.tagsOf("update sale set id = 1, tenant = 'b' where id = 11"), "sale//a sale//b")
	equal(t, "truncating a partition", db.tagsOf("truncate sale_1"), "sale//")

	db.exec("create table sale_3 (tenant text, id int)", "alter table sale attach partition sale_3 for values from (20) to (30)")
	equal(t, "a partition attached later", db.tagsOf("insert into sale_3 values ('c', 21)"), "sale//c")
	contains(t, "problems", db.problems(), "public.sale_3 has joined public.sale")
	db.watch("sale", byRow)
	rows := db.count("freshet.log")
	equal(t, "with new options", db.tagsOf("insert into sale_3 values ('c', 22)"), "sale/22/c sale/@/c")
	equal(t, "rows logged", db.count("freshet.log")-rows, 2)
	equal(t, "and as a replica", db.tagsOf(asReplica("insert into sale values (13, 'c')")), "sale/13/c sale/@/c")

	db.exec("alter table sale detach partition sale_1")
	contains(t, "problems", db.problems(), "public.sale_1 has left public.sale")
	since := db.cursor()
	db.watch("sale", byTenant)
	equal(t, "changes from mending", db.tagsSince(since), "sale//")
	equal(t, "the detached table", db.tagsOf("insert into sale_1 values (1, 'a')"), "")
	must(db.Unwatch(t.Context(), "sale", ""))(t)
	equal(t, "triggers", db.count(ourTriggers), 0)
}

func TestAWatchedChildSeesWritesThroughItsParent(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, partitioned, "create table base (tenant text)", "create table child () inherits (base)")
	db.watch("sale_2", byTenant)
	equal(t, "through the parent", db.tagsOf("insert into sale values (1, 'a'), (11, 'b')"), "sale_2//b")
	equal(t, "truncating the parent", db.tagsOf("truncate sale"), "sale_2//")
	db.watch("base", byTenant)
	db.watch("child", byTenant)
	equal(t, "into a child", db.tagsOf("insert into child values ('a')"), "base//a child//a")
	equal(t, "through its parent", db.tagsOf("delete from base"), "base//a child//a")
}

func TestLogicalReplicationInvalidatesTheSubscriber(t *testing.T) {
	t.Parallel()
	source := openDatabase(t, testenv.StartPostgres(t, "wal_level=logical").URL(), eager)
	source.exec(albums, "create publication shop for table album")
	db := newDatabase(t, albums, "truncate album")
	db.watch("album", byRow)
	since := db.cursor()
	db.exec("create subscription shop connection '" + source.url + "' publication shop")
	defer db.exec("drop subscription shop")
	eventually(t, "the table is copied", func() bool { return db.count("album") == 3 })
	contains(t, "changes from the copy", db.tagsSince(since), "album/3/c")

	since = db.cursor()
	source.exec("delete from album where id = 2")
	eventually(t, "the delete arrives", func() bool { return db.count("album") == 2 })
	equal(t, "changes", db.tagsSince(since), "album/2/b album/@/b")
}

func TestTriggersSpellTenantsAsGoDoesOrReachEveryone(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, "create type plan as enum ('Free')", "create domain org as bigint",
		"create collation nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false)")
	for i, c := range []struct {
		sqlType, tenant string
		exact           bool
	}{
		{"uuid", "{A0EEBC999C0B4EF8BB6D6BB9BD380A11}", true},
		{"int", " 007", true},
		{"numeric(8, 3)", "+1.50", true},
		{"char(8)", "ab", true},
		{"varchar(8)", "@", true},
		{"org", "-0", true},
		{"plan", "Free", true},
		{"text collate nocase", "Acme", false},
		{"date", "Jan 2 2020", false},
		{"float8", "1e3", false},
		{"bool", "yes", false},
		{"json", "{}", false},
	} {
		table := fmt.Sprint("t", i)
		db.exec("create table " + table + " (tenant " + c.sqlType + ")")
		w := db.watch(table, byTenant)
		equal(t, c.sqlType+" has no note", len(w.Notes) == 0, c.exact)
		since := db.cursor()
		db.exec("insert into " + table + " values ('" + c.tenant + "')")
		equal(t, c.sqlType+" reaches its tenant", db.changed(since, core.DependencyTag(table, c.tenant)), true)
		equal(t, c.sqlType+" reaches another", db.changed(since, core.DependencyTag(table, "other")), !c.exact)
	}
}

func TestSQLAndGoAgreeOnTheSpellingOfAnyText(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	text := rapid.OneOf(
		rapid.StringMatching(`[ \t\n\v\f\r]?[-+]{0,2}0{0,3}[0-9]{0,3}\.{0,2}[0-9]{0,2}0{0,2}[ \n\x{a0}v]?`),
		rapid.StringMatching(`[{ ]?([0-9a-fA-F]{4}-?){7}[0-9a-gA-F]{3,5}[}\n]?`),
		rapid.StringMatching(`-?[0-9]{30,34}(\.0)?`),
		rapid.StringMatching(`[@#]?(é{98,102}|[0-9]{198,202}|٣)`),
		rapid.StringMatching(`[^\x00]{0,12}`),
	)
	texts := []string{""}
	for seed := range 3000 {
		texts = append(texts, text.Example(seed))
	}
	names := value[[]string](t, db.pool, "select array(select freshet.tag_name(s) from unnest($1::text[]) s)", texts)
	ids := value[[]string](t, db.pool, "select array(select freshet.tag_id(s) from unnest($1::text[]) s)", texts)
	for i, s := range texts {
		equal(t, fmt.Sprintf("tag_name(%q)", s), names[i], tagtext.Name(s))
		equal(t, fmt.Sprintf("tag_id(%q)", s), ids[i], tagtext.ID(s))
	}
}

func TestAWriteSurvivesAChangeToItsWatchedColumns(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, albums)
	db.watch("album", byRow)
	writer := db.begin()
	write := func(ddl string) string {
		since := db.cursor()
		must(writer.Exec(t.Context(), ddl+"; update album set title = '' where id = 1; commit; begin"))(t)
		return db.tagsSince(since)
	}
	equal(t, "at first", write(""), "album/1/a album/@/a")
	equal(t, "a wider key", write("alter table album alter id type bigint"), "album/1/a album/@/a")
	equal(t, "an inexact key", write("alter table album alter id type float"), "album//a")
	equal(t, "a renamed tenant", write("alter table album rename tenant to org"), "album//")
	contains(t, "problems", db.problems(), "has no column tenant")
}

func TestWritersNeitherWaitNorFailBecauseOfAWatch(t *testing.T) {
	db := newDatabase(t, "create table event (tenant text)")
	db.exec("alter database " + value[string](t, db.pool, "select current_database()") + " set default_transaction_isolation = serializable")
	db = openDatabase(t, db.url, eager)
	db.watch("event", pgcache.WatchOptions{TenantColumn: "tenant"})
	since := db.cursor()
	var writers []pgx.Tx
	for range 3 {
		writers = append(writers, db.begin("insert into event values ('a')")) // hangs if they share a lock
		equal(t, "changed before a commit", db.changed(since, core.DependencyTag("event", "a")), false)
		db.collect()
	}
	equal(t, "predicate locks on freshet's tables",
		db.count("pg_locks l join pg_class c on c.oid = l.relation join pg_database d on d.oid = l.database"+
			" where mode = 'SIReadLock' and datname = current_database() and relnamespace = 'freshet'::regnamespace"), 0)
	for _, tx := range writers {
		check(t, tx.Commit(t.Context()))
	}
	equal(t, "changes", db.tagsSince(since), "event//a")
}
