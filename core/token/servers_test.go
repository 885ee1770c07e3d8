package token_test

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/token"
	"github.com/freshet-go/freshet/internal/testenv"
)

var servers = []struct {
	name    string
	start   func(testenv.T) string
	connect func(t *testing.T, url string) core.TokenStore
}{
	{"redis", testenv.Redis, func(t *testing.T, url string) core.TokenStore {
		client := redis.NewClient(must(redis.ParseURL(url)))
		t.Cleanup(func() { client.Close() })
		return must(rediscache.New(client, rediscache.Options{}))
	}},
	{"postgres", testenv.Postgres, func(t *testing.T, url string) core.TokenStore {
		pool := must(pgxpool.New(t.Context(), url))
		t.Cleanup(pool.Close)
		pg := must(pgcache.New(pool, pgcache.Options{}))
		if err := pg.Migrate(t.Context()); err != nil {
			t.Fatal(err)
		}
		return pg
	}},
}

func TestOneOf100ConsumersWins(t *testing.T) {
	race := func(t *testing.T, a, b core.TokenStore) {
		opts := token.Options{Timeout: time.Minute}
		issuers := []*token.Issuer[string]{must(token.New[string](a, "invite", opts)), must(token.New[string](b, "invite", opts))}
		secret := must(issuers[0].Issue(t.Context(), "payload"))
		var winners atomic.Int32
		var wg sync.WaitGroup
		start := make(chan struct{})
		for i := range 100 {
			wg.Go(func() {
				<-start
				if got, err := issuers[i%2].Consume(t.Context(), secret); err == nil && got == "payload" {
					winners.Add(1)
				} else if !errors.Is(err, token.ErrInvalid) {
					t.Errorf("got %q, %v", got, err)
				}
			})
		}
		close(start)
		wg.Wait()
		if winners.Load() != 1 {
			t.Errorf("%d winners", winners.Load())
		}
	}
	t.Run("memory", func(t *testing.T) {
		store := memory()
		race(t, store, store)
	})
	for _, server := range servers {
		t.Run(server.name, func(t *testing.T) {
			url := server.start(t)
			race(t, server.connect(t, url), server.connect(t, url))
		})
	}
}

func TestSilentStoreIsAnErrorNotAVerdict(t *testing.T) {
	for _, server := range servers {
		t.Run(server.name, func(t *testing.T) {
			proxy := testenv.StartProxy(t, server.start(t))
			store := server.connect(t, proxy.URL())
			secret := must(must(token.New[int](store, "invite", token.Options{Timeout: time.Minute})).Issue(t.Context(), 1))

			proxy.Silence()
			defer proxy.Cut()
			issuer := must(token.New[int](store, "invite", token.Options{Timeout: 20 * time.Millisecond}))
			if other, err := issuer.Issue(t.Context(), 2); err == nil {
				t.Errorf("Issue returned %q", other)
			}
			if got, err := issuer.Consume(t.Context(), secret); err == nil || errors.Is(err, token.ErrInvalid) {
				t.Errorf("Consume returned %v, %v", got, err)
			}
		})
	}
}
