package dashboard_test

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/freshet-go/freshet/backends/lrucache"
	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/observe/dashboard"
	"github.com/freshet-go/freshet/observe/dashboard/pgdashboard"
	"github.com/freshet-go/freshet/strategies/versioned"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newHub(t *testing.T, cfg core.Config) *core.Hub {
	cfg.Timeout, cfg.Logger = time.Minute, slog.New(slog.DiscardHandler)
	hub := must(core.New(cfg))
	t.Cleanup(func() { _ = hub.Close() })
	return hub
}

func newPostgres(t *testing.T) (*pgxpool.Pool, *pgcache.Backend) {
	pool := must(pgxpool.New(t.Context(), testenv.Postgres(t)))
	t.Cleanup(pool.Close)
	pg := must(pgcache.New(pool, pgcache.Options{}))
	check(t, pg.Migrate(t.Context()))
	return pool, pg
}

// A shop is a hub with a cache of albums, each of which is whatever was put last.
type shop struct {
	t      *testing.T
	hub    *core.Hub
	albums *core.Typed[string, map[string]string]
	source dashboard.Source
	pool   *pgxpool.Pool
	pg     *pgcache.Backend

	mu    sync.Mutex
	album map[string]string
}

func newShop(t *testing.T, cfg core.Config, strategies ...core.Strategy) *shop {
	s := &shop{t: t, hub: newHub(t, cfg)}
	s.albums = must(core.Define(s.hub, core.Spec[string, map[string]string]{
		Name: "albums", Scope: core.PerTenant, Strategies: append(strategies, versioned.On("album")),
		Provider: core.ProviderFunc[string, map[string]string](func(ctx context.Context, key string) (map[string]string, error) {
			core.DependOn(ctx, "cover:"+key)
			s.mu.Lock()
			defer s.mu.Unlock()
			return s.album, nil
		}),
	}))
	return s
}

// newPostgresShop has a namespace, both tiers, an audit trail and history.
func newPostgresShop(t *testing.T) *shop {
	pool, pg := newPostgres(t)
	cfg := core.Config{Namespace: "shop", Local: must(lrucache.New(lrucache.Options{})), Store: pg}
	s := newShop(t, cfg, pgcache.NewHistory[string, map[string]string](pg, pgcache.HistoryOptions{}))
	s.pool, s.pg, s.source = pool, pg, pgdashboard.New(pg)
	return s
}

func as(tenant, user string) context.Context {
	return core.WithScope(context.Background(), core.Scope{Tenant: tenant, User: user})
}

// put changes an album and has the cache load it.
func (s *shop) put(tenant, key string, album map[string]string) {
	s.mu.Lock()
	s.album = album
	s.mu.Unlock()
	check(s.t, s.albums.Invalidate(as(tenant, ""), key))
	must(s.albums.Get(as(tenant, ""), key))
}

func (s *shop) dashboard(showValues bool) page {
	return page{s.t, must(dashboard.New(s.hub, dashboard.Options{ShowValues: showValues, Source: s.source}))}
}

// A page is a dashboard, asked without a browser.
type page struct {
	t *testing.T
	http.Handler
}

func localRequest(method, query string) *http.Request {
	r := httptest.NewRequest(method, "http://localhost:8080/any/path?"+query, nil)
	r.RemoteAddr = "127.0.0.1:50000"
	return r
}

func (p page) do(r *http.Request) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	p.ServeHTTP(w, r)
	return w
}

// An answer is the body of a response.
type answer struct {
	t    *testing.T
	text string
}

// ask takes the names and values of parameters in turn.
func (p page) ask(status int, question string, params ...string) answer {
	p.t.Helper()
	query := url.Values{"ask": {question}}
	for i := 0; i < len(params); i += 2 {
		query.Set(params[i], params[i+1])
	}
	w := p.do(localRequest(http.MethodGet, query.Encode()))
	if w.Code != status {
		p.t.Errorf("%.200v: got %d %s, want %d", query, w.Code, w.Body, status)
	}
	return answer{p.t, w.Body.String()}
}

func (a answer) has(texts ...string) answer {
	a.t.Helper()
	for _, text := range texts {
		if !strings.Contains(a.text, text) {
			a.t.Errorf("no %s in\n%.3000s", text, a.text)
		}
	}
	return a
}

func (a answer) lacks(texts ...string) {
	a.t.Helper()
	for _, text := range texts {
		if strings.Contains(a.text, text) {
			a.t.Errorf("%s is in\n%.3000s", text, a.text)
		}
	}
}
