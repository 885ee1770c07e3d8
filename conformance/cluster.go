package conformance

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
)

// bound is the staleness bound of a cluster's hubs.
const bound = 100 * time.Millisecond

// A cluster is two hubs that stand for two processes. Their clock moves only when
// a rule moves it, so no rule depends on the speed of the machine.
type cluster struct {
	a, b      *core.Hub
	open      func(*testing.T) core.Config
	namespace string
	started   time.Time
	elapsed   atomic.Int64
	caches    int
}

func newCluster(t *testing.T, open func(*testing.T) core.Config) *cluster {
	c := &cluster{open: open, namespace: rand.Text(), started: time.Now()}
	c.a, c.b = c.join(t, c.namespace), c.join(t, c.namespace)
	return c
}

// join starts another hub on the same backends.
func (c *cluster) join(t *testing.T, namespace string) *core.Hub {
	cfg := c.open(t)
	cfg.Namespace, cfg.MaxStaleness, cfg.Timeout = namespace, bound, time.Minute
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.NewTextHandler(t.Output(), nil)))
	cfg.Clock = func() time.Time { return c.started.Add(time.Duration(c.elapsed.Load())) }
	return newHub(t, cfg)
}

func newHub(t *testing.T, cfg core.Config) *core.Hub {
	t.Helper()
	hub, err := core.New(cfg)
	must(t, "core.New", err)
	t.Cleanup(func() { must(t, "Close", hub.Close()) })
	return hub
}

func (c *cluster) advance(d time.Duration) { c.elapsed.Add(int64(d)) }

// shares reports whether the hubs have a store.
func (c *cluster) shares() bool { return c.a.Config().Store != nil }

// A twin is one cache, defined on both hubs.
type twin[K comparable, V any] struct {
	a, b *core.Typed[K, V]
	spec core.Spec[K, V]
}

// defineTwin names the cache, and makes it global unless it has a scope.
func defineTwin[K comparable, V any](t *testing.T, c *cluster, spec core.Spec[K, V]) twin[K, V] {
	t.Helper()
	c.caches++
	spec.Name, spec.Scope = fmt.Sprint("cache ", c.caches), max(spec.Scope, core.Global)
	return twin[K, V]{define(t, c.a, spec), define(t, c.b, spec), spec}
}

func define[K comparable, V any](t *testing.T, hub *core.Hub, spec core.Spec[K, V]) *core.Typed[K, V] {
	t.Helper()
	cache, err := core.Define(hub, spec)
	must(t, "core.Define", err)
	return cache
}

// A source is a provider whose value for every key is "v" and a version. A rule
// raises the version to learn whether a read is answered from a cache.
type source struct {
	version atomic.Int64
	// during, if set, runs in each load after the version is read.
	during func(ctx context.Context, key int) error
	gate   atomic.Pointer[func()]
}

func (s *source) Load(ctx context.Context, key int) (string, error) {
	value := fmt.Sprint("v", s.version.Load())
	if wait := s.gate.Swap(nil); wait != nil {
		(*wait)()
	}
	if s.during != nil {
		return value, s.during(ctx, key)
	}
	return value, nil
}

// hold starts a read, and returns once its load has read the version. The
// returned function lets the load go on, and waits for the read.
func (s *source) hold(ctx context.Context, t *testing.T, cache *core.Typed[int, string], key int) (release func()) {
	t.Helper()
	reached, released, done := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	s.gate.Store(new(func() {
		close(reached)
		<-released
	}))
	go func() {
		_, err := cache.Get(ctx, key)
		done <- err
	}()
	select {
	case <-reached:
	case err := <-done:
		t.Fatalf("a read that should have loaded returned at once: %v", err)
	}
	open := sync.OnceFunc(func() { close(released) })
	t.Cleanup(open)
	return func() {
		open()
		must(t, "the held read", <-done)
	}
}

// A sourced is a twin with its source.
type sourced struct {
	twin[int, string]
	*source
}

func (c *cluster) newCache(t *testing.T, scope core.ScopeKind, strategies ...core.Strategy) sourced {
	t.Helper()
	s := new(source)
	return sourced{defineTwin(t, c, core.Spec[int, string]{Scope: scope, Provider: s, Strategies: strategies}), s}
}

// expect reads key on both hubs.
func (s sourced) expect(ctx context.Context, t *testing.T, key int, want string) {
	t.Helper()
	expectValue(ctx, t, s.a, key, want)
	expectValue(ctx, t, s.b, key, want)
}

func expectValue[K, V comparable](ctx context.Context, t *testing.T, cache *core.Typed[K, V], key K, want V) {
	t.Helper()
	got, info, err := cache.Lookup(ctx, key)
	if err != nil || got != want {
		t.Fatalf("key %.40q: got %.80q from %v (error: %v), want %.80q", fmt.Sprint(key), fmt.Sprint(got), info.Source, err, fmt.Sprint(want))
	}
}

// plan makes a strategy of a change to a plan, so that the suites depend on no
// package of strategies.
func plan(change func(*core.Plan)) core.Strategy {
	return core.StrategyFunc(func(p *core.Plan) error {
		change(p)
		return nil
	})
}

func tagged(tags ...string) core.Strategy {
	return plan(func(p *core.Plan) { p.Tags = append(p.Tags, tags...) })
}

func scoped(t *testing.T, tenant, user string) context.Context {
	return core.WithScope(t.Context(), core.Scope{Tenant: tenant, User: user})
}
