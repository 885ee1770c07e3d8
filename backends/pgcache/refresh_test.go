package pgcache_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

func TestAFailingRefreshIsRetriedAfterGrowingPauses(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, albums, "create materialized view broken as select 6 / count(*) from album",
		"create materialized view sound as select count(*) as n from album")
	db.watch("broken", noOptions)
	db.watch("sound", noOptions)
	db.exec("delete from album")
	const failed = " from freshet.refreshes where error is not null"
	for _, seconds := range []float64{1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300} {
		before := time.Now()
		_, err := db.Refresh(t.Context())
		wantError(t, err, "division by zero")
		pause := value[time.Time](t, db.pool, "select retry_at"+failed).Sub(before)
		if extra := pause - time.Duration(seconds)*time.Second; extra < 0 || extra > time.Since(before) {
			t.Errorf("pause = %v, want %v s", pause, seconds)
		}
	}

	opts := eager
	opts.RefreshEvery = 10 * time.Millisecond
	db.exec("insert into album values (9)")
	hub := newHub(t, openDatabase(t, db.url, opts))
	eventually(t, "the other view is refreshed", func() bool { return value[int](t, db.pool, "select n from sound") == 1 })
	check(t, hub.Close())
	equal(t, "views left alone in the background", db.count("freshet.refreshes where failures = 11"), 1)

	contains(t, "refreshed on demand", fmt.Sprint(must(db.Refresh(t.Context()))(t)), "public.broken")
	equal(t, "views that still pause", db.count("freshet.refreshes where failures > 0 or retry_at > now()"), 0)
}

func TestARefreshThatTimesOutIsAFailureAndACancelledOneIsNot(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, albums, "create materialized view slow as select pg_sleep(600)::text from album with no data")
	db.watch("slow", noOptions)
	db.cursor() // begins the epoch

	result := make(chan error, 1)
	go func() {
		_, err := db.Refresh(t.Context())
		result <- err
	}()
	eventually(t, "the refresh is cancelled", func() bool {
		return db.count("pg_stat_activity where case when datname = current_database() and wait_event = 'PgSleep' then pg_cancel_backend(pid) end") > 0
	})
	wantError(t, <-result, "user request")
	equal(t, "problems", db.problems(), "")

	eventually(t, "the timeout strikes inside the refresh", func() bool {
		return pgx.BeginFunc(t.Context(), db.pool, func(tx pgx.Tx) error {
			_, err := tx.Exec(t.Context(), "set local statement_timeout = '300ms'; select freshet.refresh(id, true) from freshet.watches")
			return err
		}) == nil
	})
	contains(t, "problems", db.problems(), "statement timeout")
}
