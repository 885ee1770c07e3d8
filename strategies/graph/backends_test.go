package graph_test

import (
	"errors"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/strategies/graph"
)

func onRedis(t *testing.T, addr string) core.Config {
	client := redis.NewClient(&redis.Options{Addr: addr, MaxRetries: -1})
	t.Cleanup(func() { _ = client.Close() })
	return core.Config{Store: must(rediscache.New(client, rediscache.Options{}))}
}

func onPostgres(t *testing.T) (*pgxpool.Pool, *pgcache.Backend) {
	pool := must(pgxpool.New(t.Context(), testenv.Postgres(t)))
	t.Cleanup(pool.Close)
	backend := must(pgcache.New(pool, pgcache.Options{}))
	check(t, backend.Migrate(t.Context()))
	return pool, backend
}

func TestASavedGraphIsRestoredPerScopeLessWhatWasInvalidated(t *testing.T) {
	_, pg := onPostgres(t)
	for name, config := range map[string]core.Config{"redis": onRedis(t, testenv.StartRedis(t).Addr()), "postgres": {Store: pg}} {
		t.Run(name, func(t *testing.T) {
			a := newProcess(t, config, graph.Spec{})
			a.load(oneQuery, oneData)
			a.load(twoQuery, twoData)
			check(t, a.Save(a.ctx))
			a.now().want(oneQuery, oneData)
			check(t, a.hub.Invalidate(a.ctx, "Album:1"))

			b := newProcess(t, config, graph.Spec{})
			b.now().wantMissing(oneQuery, "album")
			b.now().want(twoQuery, twoData)
			b.as("other").now().wantMissing(twoQuery, "album")

			rekeyed := must(graph.NewSchema(sdl, typePolicy("Album", graph.TypePolicy{Embedded: true})))
			newProcess(t, config, graph.Spec{Schema: rekeyed}).now().wantMissing(twoQuery, "album")

			check(t, a.hub.Invalidate(a.ctx, "Album"))
			b.now().wantMissing(twoQuery, "album")
			newProcess(t, config, graph.Spec{}).now().wantMissing(twoQuery, "album")
		})
	}
}

func TestADroppedScopeComesBackFromTheLocalTier(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{MaxScopes: 1})
	p.load(oneQuery, oneData)
	check(t, p.Save(p.ctx))
	p.load(twoQuery, twoData)
	p.as("other").now()
	p.now().want(oneQuery, oneData)
	p.now().wantMissing(twoQuery, "album")
}

func TestATriggerEvictsItsRowAndTheListsOfItsType(t *testing.T) {
	pool, pg := onPostgres(t)
	must(pool.Exec(t.Context(), `create table album (id int primary key, title text); insert into album values (1, 'A'), (2, 'B')`))
	must(pg.Watch(t.Context(), "album", pgcache.WatchOptions{KeyColumn: "id"}))
	spec := graph.Spec{Schema: must(graph.NewSchema(sdl, typePolicy("Album", graph.TypePolicy{Domain: "album"})))}
	live := newProcess(t, core.Config{Store: pg}, spec)
	live.load(oneQuery, oneData)
	live.load(twoQuery, twoData)
	live.load(`{albums{id}}`, `{"albums":[]}`)
	check(t, live.Save(live.ctx))

	must(pool.Exec(t.Context(), `update album set title = 'C' where id = 1`))
	for _, p := range []process{live, newProcess(t, core.Config{Store: pg}, spec)} {
		p.now().wantMissing(oneQuery, "album")
		p.now().wantMissing(`{albums{id}}`, "albums")
		p.now().want(twoQuery, twoData)
	}
}

func TestALogThatLostItsHistoryEmptiesTheGraph(t *testing.T) {
	server := testenv.StartRedis(t)
	p := newProcess(t, onRedis(t, server.Addr()), graph.Spec{})
	p.load(oneQuery, oneData)
	server.Do("flushall")
	p.now().wantMissing(oneQuery, "album")
}

func TestWhileTheLogIsUnreachableReadsGoToTheServer(t *testing.T) {
	server := testenv.StartRedis(t)
	p := newProcess(t, onRedis(t, server.Addr()), graph.Spec{})
	p.load(oneQuery, oneData)
	errs := make(chan error, 2)
	go func() {
		for _, err := range p.Watch(p.ctx, p.query(oneQuery), nil) {
			errs <- err
		}
	}()
	check(t, <-errs)
	server.Kill()

	if _, err := p.Read(p.ctx, p.query(oneQuery)); !errors.Is(err, core.ErrLogUnavailable) {
		t.Fatalf("got %v", err)
	}
	if data := must(p.Get(p.ctx, p.query(oneQuery), answering(`{"album":null}`))); string(data) != `{"album":null}` {
		t.Fatalf("got %s", data)
	}
	select {
	case err := <-errs:
		if !errors.Is(err, core.ErrLogUnavailable) {
			t.Fatalf("the watch got %v", err)
		}
	case <-time.After(time.Minute):
		t.Fatal("the watch was not told")
	}
}
