package main

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
)

func init() { register(row{name: "watched-write", floor: 0.75, setup: watchedWrite}) }

const (
	writers = 16
	// writerWork is how long each transaction stays open after its write.
	writerWork = 2 * time.Millisecond
)

func watchedWrite(t testenv.T) []side {
	pool, backend := newPostgres(t, writers)
	watched := func(name, table string, opts pgcache.WatchOptions) side {
		s, commits := writes(t, pool, name, table)
		_, err := backend.Watch(tenantCtx, table, opts)
		check(t, err)
		return side{name: name, run: func(d time.Duration) sample {
			result := s.run(d)
			// The version counts each commit, and the watch itself.
			version, err := backend.Version(tenantCtx, core.DependencyTag(table, "acme"))
			check(t, err)
			if version != commits.Load()+1 {
				t.Fatalf("%s: %d commits led to version %d", name, commits.Load(), version)
			}
			return result
		}}
	}
	unwatched, _ := writes(t, pool, "the table unwatched", "plain")
	// The least that any trigger must do, which knows the tenant without looking.
	appending, _ := writes(t, pool, "a trigger that only appends a fixed row", "fixed")
	_, err := pool.Exec(tenantCtx, `
		create function append_row() returns trigger language plpgsql as $$ begin
			insert into freshet.log (name, key, tenant, operation, relation) values ('fixed', '', 'acme', tg_op, 'fixed');
			return null;
		end $$;
		create trigger append_row after update on fixed execute function append_row()`)
	check(t, err)
	return []side{
		watched("watched by tenant", "by_tenant", pgcache.WatchOptions{TenantColumn: "tenant"}),
		unwatched,
		aside(watched("watched by tenant and row", "by_row", pgcache.WatchOptions{TenantColumn: "tenant", KeyColumn: "id"})),
		aside(appending),
	}
}

// writes makes a table, and returns a side in which each transaction updates one
// of its rows, all of which are one tenant's.
func writes(t testenv.T, pool *pgxpool.Pool, name, table string) (side, *atomic.Uint64) {
	_, err := pool.Exec(tenantCtx, fmt.Sprintf(`
		create table %[1]s (id int primary key, tenant text not null, plays int not null);
		insert into %[1]s select i, 'acme', 0 from generate_series(0, %[2]d - 1) i;
		analyze %[1]s`, table, keyCount))
	check(t, err)
	var turn, commits atomic.Uint64
	update := "update " + table + " set plays = plays + 1 where id = $1"
	return callers(t, name, writers, func(int) error {
		defer commits.Add(1)
		return pgx.BeginFunc(tenantCtx, pool, func(tx pgx.Tx) error {
			tag, err := tx.Exec(tenantCtx, update, turn.Add(1)%keyCount)
			if err == nil && tag.RowsAffected() != 1 {
				err = fmt.Errorf("updated %d rows", tag.RowsAffected())
			}
			time.Sleep(writerWork)
			return err
		})
	}), &commits
}
