package pgcache_test

import (
	"context"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/freshet-go/freshet/core"
)

// Each row's title is a counter that one writer raises. A read must show at least
// what had been committed when it began, however compaction interleaves.
func TestNoReadIsStaleWhileTheLogIsCompactedAndForgotten(t *testing.T) {
	opts := eager
	opts.MaxTags = 2
	db := openDatabase(t, newSQLCache(t).url+"&pool_max_conns=12", opts)
	db.exec("update album set title = '0', tenant = 'a'")
	ctx := strictly(t, "a")
	cache := titles(newHub(t, db, func(c *core.Config) { c.Local = nil }), db)
	readers := map[string]func(context.Context, int) (string, error){
		"a hub": cache.Get,
		"the SQL function": func(ctx context.Context, id int) (title string, err error) {
			err = db.pool.QueryRow(ctx, `select freshet.cached('title', '', array['album:' || $1::int], 'title',
				jsonb_build_object('id', $1::int)) ->> 'title'`, id).Scan(&title)
			return title, err
		},
	}

	var (
		committed       [4]atomic.Int64
		stop            atomic.Bool
		writers, others sync.WaitGroup
	)
	loop := func(step func(i int) error) {
		others.Go(func() {
			for i := 0; !stop.Load(); i++ {
				if err := step(i); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	loop(func(int) error {
		_, err := db.Collect(ctx)
		return err
	})
	for name, read := range readers {
		loop(func(i int) error {
			id := 1 + i%3
			least := committed[id].Load()
			title, err := read(ctx, id)
			if n, _ := strconv.ParseInt(title, 10, 64); err == nil && n < least {
				t.Errorf("%s read %d after %d was committed", name, n, least)
			}
			return err
		})
	}
	for id := 1; id <= 3; id++ {
		writers.Go(func() {
			for n := range int64(100) {
				// The pause comes after the write, so that ids commit out of order.
				_, err := db.pool.Exec(ctx, "update album set title = $1 where id = $2 returning pg_sleep(0.002 * id)", strconv.FormatInt(n+1, 10), id)
				if err != nil {
					t.Error(err)
					return
				}
				committed[id].Store(n + 1)
			}
		})
	}
	writers.Wait()
	stop.Store(true)
	others.Wait()
	equal(t, "version", db.version("album", "a"), 302)
}
