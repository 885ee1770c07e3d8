package limittest

import (
	"strconv"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
)

// patience is a timeout that a busy machine does not reach.
const patience = time.Minute

func redisWith(t *testing.T, opts rediscache.Options) (*rediscache.Backend, *redis.Client) {
	config := must(redis.ParseURL(testenv.Redis(t)))
	config.ReadTimeout = patience
	client := redis.NewClient(config)
	t.Cleanup(func() { client.Close() })
	return must(rediscache.New(client, opts)), client
}

func newRedis(t *testing.T) *rediscache.Backend {
	backend, _ := redisWith(t, rediscache.Options{})
	return backend
}

func newPostgres(t *testing.T) (*pgcache.Backend, *pgxpool.Pool) {
	pool := must(pgxpool.New(t.Context(), testenv.Postgres(t)))
	t.Cleanup(pool.Close)
	backend := must(pgcache.New(pool, pgcache.Options{Logger: quiet}))
	check(backend.Migrate(t.Context()))
	return backend, pool
}

// fallBehind appends n changes, and requires that a reader from before them is told
// of a gap in their place, and learns by asking that the first has happened.
func fallBehind(t *testing.T, log core.Log, n int) {
	start := must(log.Read(t.Context(), "")).Cursor
	tags := make([]core.Tag, 1000)
	for done := 0; done < n; done += len(tags) {
		for i := range tags {
			tags[i] = core.ChangeTag("album:"+strconv.Itoa(done+i), "")
		}
		must(log.Append(t.Context(), tags))
	}
	capped(t, "a reader far behind", func(t *testing.T) {
		if got := must(log.Read(t.Context(), start)); !got.Gap || len(got.Tags) > 0 {
			t.Errorf("got %d changes, and Gap is %v", len(got.Tags), got.Gap)
		}
		if !must(log.Changed(t.Context(), []core.Question{{Since: start, Tags: []core.Tag{core.DependencyTag("album:0", "")}}}))[0] {
			t.Error("the first change is lost")
		}
	})
	capped(t, "a cursor that is none", func(t *testing.T) {
		if !must(log.Read(t.Context(), core.Cursor(huge))).Gap || log.Covers(core.Cursor(huge), start) {
			t.Error("it was taken for a place in the log")
		}
	})
}

func TestTheRedisLog(t *testing.T) {
	backend, client := redisWith(t, rediscache.Options{MaxChanges: 100, MaxIndex: 100})
	fallBehind(t, backend, 20_000)
	var size int64
	for _, key := range must(client.Keys(t.Context(), "*").Result()) {
		size += must(client.MemoryUsage(t.Context(), key, 0).Result())
	}
	if size == 0 || size > 200<<10 {
		t.Errorf("the log takes %d bytes in Redis", size)
	}
}

func TestThePostgresLog(t *testing.T) {
	backend, pool := newPostgres(t)
	must(pool.Exec(t.Context(), "create table sale (id int, tenant int)"))
	must(backend.Watch(t.Context(), "sale", pgcache.WatchOptions{KeyColumn: "id", TenantColumn: "tenant"}))
	start := must(backend.Read(t.Context(), "")).Cursor
	capped(t, "rows and tenants in a statement", func(t *testing.T) {
		must(pool.Exec(t.Context(), "insert into sale select i, i from generate_series(1, 50000) i"))
		if got := must(backend.Read(t.Context(), start)); got.Gap || len(got.Tags) != 1 || got.Tags[0] != core.ChangeTag("sale", "") {
			t.Errorf("got %d changes, want the domain alone; Gap is %v", len(got.Tags), got.Gap)
		}
	})
	fallBehind(t, backend, 20_000)
}
