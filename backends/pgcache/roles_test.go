package pgcache_test

import "testing"

func TestARoleThatMayReadEverythingCannotPoisonAnothersEntries(t *testing.T) {
	t.Parallel()
	db := newSQLCache(t)
	analyst := db.newRole()
	db.exec("select freshet.grant_caller('"+analyst+"'), freshet.keep_history('title')", "grant pg_read_all_data to "+analyst)
	owners := db.ask(cachedTitle)
	equal(t, "entries that it reads", db.ask("select count(*)::text from freshet.responses", "set local role "+analyst,
		`update freshet.responses set response = '"poison"'`, "update freshet.history_rows set vals = '{1}'"), "1")
	equal(t, "the entry", db.ask(cachedTitle), owners)
	equal(t, "its history", db.ask("select freshet.history_at('title', '1')::text"), owners)
}

func TestACallerCannotWriteHistoryThatOthersCannotReadOrCollect(t *testing.T) {
	t.Parallel()
	db := newSQLCache(t)
	role := db.newRole()
	db.exec("select freshet.grant_caller('" + role + "'), freshet.keep_history('title')")
	db.ask(cachedTitle, "set local role "+role)
	for change, want := range map[string]string{
		"items[1].until = null":        "row-level security",
		"items = array[items, items]":  "row-level security",
		"items[1].params = 'not JSON'": "invalid input syntax",
	} {
		_, err := db.begin("set local role "+role).Exec(t.Context(), "update freshet.history_rows set "+change)
		wantError(t, err, want)
	}
}

func TestAWritersOwnTypesAreNotUsedWithFreshetsRights(t *testing.T) {
	t.Parallel()
	db := newSQLCache(t)
	role := db.newRole()
	db.exec("select freshet.grant_service('" + role + "')")
	tx := db.begin("set local role "+role,
		"create domain pg_temp.text as pg_catalog.text check (current_user = '"+role+"')",
		`select freshet.tag_id('007' collate "C")`, // compiles it as the trigger calls it
		"update album set tenant = '007' where id = 1")
	equal(t, "writes that failed the type's check, and so reached everyone",
		value[int](t, tx, "select count(*) from freshet.log where operation = 'UPDATE' and tenant = ''"), 0)
}
