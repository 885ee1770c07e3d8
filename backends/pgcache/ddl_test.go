package pgcache_test

import (
	"fmt"
	"testing"

	"github.com/freshet-go/freshet/backends/pgcache"
)

// mend watches each relation that has a problem again, as doctor advises.
func (db *database) mend() {
	db.t.Helper()
	for _, w := range must(db.Watches(db.t.Context()))(db.t) {
		if len(w.Problems) > 0 {
			db.watch(w.Relation, pgcache.WatchOptions{Domain: w.Domain, TenantColumn: w.TenantColumn, KeyColumn: w.KeyColumn})
		}
	}
	equal(db.t, "problems after mending", db.problems(), "")
}

func TestATableThatTakesAWatchedTablesNameIsReported(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, albums)
	db.watch("album", byTenant)
	db.exec("alter table album rename to album_old")
	equal(t, "problems after a plain rename", db.problems(), "")

	db.exec(albums)
	contains(t, "problems", db.problems(), "public.album is not watched")
	db.mend()
	equal(t, "the new table", db.tagsOf("delete from album where id = 1"), "album//a")
	equal(t, "the old one", db.tagsOf("delete from album_old where id = 2"), "album//b")
}

func TestAWatchThatLostAColumnIsListedAsItCanBeMended(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, albums)
	db.watch("album", byRow)
	db.exec("alter table album drop id")
	contains(t, "problems", db.problems(), "has no column id")
	db.mend()
	equal(t, "changes", db.tagsOf("delete from album where tenant = 'a'"), "album//a")
}

func TestWatchingARedefinedViewInvalidatesIt(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, albums, "create view chosen as select * from album where id = 1", "create view titles as select title from chosen")
	const watch = "select freshet.watch('titles')"
	db.exec(watch)
	equal(t, "with no change", db.tagsOf(watch), "")
	equal(t, "over the same tables", db.tagsOf("create or replace view chosen as select * from album where id = 2", watch), "titles//")
}

func TestWatchingAMaterializedViewThatWasMadeAgainRefreshesIt(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, albums, "create materialized view totals as select count(*) from album")
	db.watch("totals", noOptions)
	must(db.Refresh(t.Context()))(t)
	db.exec("drop materialized view totals", "create materialized view totals as select sum(id) from album with no data")
	db.watch("totals", noOptions)
	since := db.cursor()
	equal(t, "refreshed", fmt.Sprint(must(db.Refresh(t.Context()))(t)), "[public.totals]")
	equal(t, "changes", db.tagsSince(since), "totals//")
}
