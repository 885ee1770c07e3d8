package conformance

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
)

// A StrategyFixture is a strategy, and what should make it end an entry.
type StrategyFixture struct {
	// Strategy is for a cache of string values by int keys. It must keep an entry
	// while nothing changes and no time passes.
	Strategy core.Strategy
	// Change does to the source of key what the strategy should notice: it
	// invalidates a tag, say, or moves a stamp. ctx has the entry's scope. It is
	// nil for a strategy that goes by time alone.
	Change func(ctx context.Context, hub *core.Hub, key int) error
	// Within is how long after a change an unread entry may still be served,
	// beyond the hub's staleness bound. The suite's clock skips that time.
	Within time.Duration
}

// Strategy tests a [core.Strategy] on several hubs: that it combines with others, keeps
// entries, and ends them when it should. It calls fixture once for each rule.
func Strategy(t *testing.T, fixture func(t *testing.T) StrategyFixture) {
	run(t, strategyRules, func(t *testing.T) strategy {
		cfg := core.Config{Store: new(memoryStore), Log: core.NewMemoryLog()}
		c := newCluster(t, func(*testing.T) core.Config { return cfg })
		cfg.Store = nil // for the hubs that join later
		return strategy{fixture(t), c}
	})
}

type strategy struct {
	StrategyFixture
	*cluster
}

var strategyRules = []rule[strategy]{
	{"KeepsWhatOthersDecided", strategyKeepsOthers},
	{"PlansEachCacheApart", strategyPlansApart},
	{"KeepsEntriesWhileNothingChanges", strategyKeepsEntries},
	{"EndsOutdatedEntries", strategyEndsEntries},
	{"NoticesAChangeDuringALoad", strategyChangeDuringLoad},
	{"YieldsToInvalidation", strategyYields},
	{"RecoversFromAFailedLoad", strategyRecovers},
	{"ServesConcurrentReaders", strategyConcurrent},
}

// A memoryStore keeps records for ever, which leaves expiry to the hub.
type memoryStore struct{ records sync.Map }

func (s *memoryStore) Get(_ context.Context, keys []string) ([][]byte, error) {
	values := make([][]byte, len(keys))
	for i, key := range keys {
		found, _ := s.records.Load(key)
		values[i], _ = found.([]byte)
	}
	return values, nil
}

func (s *memoryStore) Set(_ context.Context, records []core.Record) error {
	for _, r := range records {
		s.records.Store(r.Key, r.Value)
	}
	return nil
}

func (s strategy) apply(t *testing.T, p core.Plan) core.Plan {
	t.Helper()
	p.Hub, p.Cache, p.Scope = s.a, "planned", core.PerTenant
	must(t, "Apply", s.Strategy.Apply(&p))
	return p
}

// caches returns a source, and one cache of it on three hubs: two that have only
// the store, and one that has only a Local.
func (s strategy) caches(t *testing.T) (*source, []*core.Typed[int, string]) {
	c := s.newCache(t, core.PerTenant, s.Strategy)
	return c.source, []*core.Typed[int, string]{c.a, c.b, define(t, s.join(t, s.namespace), c.spec)}
}

func (s strategy) change(ctx context.Context, t *testing.T, src *source, key int) {
	t.Helper()
	src.version.Add(1)
	if s.Change != nil {
		must(t, "Change", s.Change(ctx, s.a, key))
	}
}

func expectAll(ctx context.Context, t *testing.T, caches []*core.Typed[int, string], key int, want string) {
	t.Helper()
	for _, cache := range caches {
		expectValue(ctx, t, cache, key, want)
	}
}

func strategyKeepsOthers(t *testing.T, s strategy) {
	const strictest = time.Nanosecond
	hook := core.KeyTagsHook[int](func(int) []string { return []string{"theirs"} })
	p := s.apply(t, core.Plan{
		Tags: []string{"theirs"}, Hooks: []core.Hook{hook},
		TTL: strictest, Idle: strictest, NotFoundTTL: strictest, CheckEvery: strictest,
	})
	if p.TTL != strictest || p.Idle != strictest || p.NotFoundTTL > strictest || p.CheckEvery > strictest {
		t.Errorf("another strategy's limits of %v were loosened: %+v", strictest, p)
	}
	if !slices.Contains(p.Tags, "theirs") {
		t.Errorf("another strategy's tag was dropped, leaving %q", p.Tags)
	}
	if !slices.ContainsFunc(p.Hooks, func(h core.Hook) bool {
		tags, ok := h.(core.KeyTagsHook[int])
		return ok && slices.Contains(tags(1), "theirs")
	}) {
		t.Error("another strategy's hook was dropped")
	}
}

func strategyPlansApart(t *testing.T, s strategy) {
	first := s.apply(t, core.Plan{})
	tags := slices.Clone(first.Tags)
	clear(first.Tags)
	clear(first.Hooks)
	second := s.apply(t, core.Plan{})
	if !slices.Equal(second.Tags, tags) || len(second.Hooks) != len(first.Hooks) || slices.Contains(second.Hooks, nil) ||
		second.TTL != first.TTL || second.Idle != first.Idle {
		t.Errorf("a second cache gets another plan than the first, or shares its slices: %+v", second)
	}
}

func strategyKeepsEntries(t *testing.T, s strategy) {
	ctx := scoped(t, "acme", "")
	src, caches := s.caches(t)
	expectValue(ctx, t, caches[0], 1, "v0")
	expectValue(ctx, t, caches[2], 1, "v0")
	src.version.Add(1)
	expectAll(ctx, t, caches, 1, "v0")
	expectAll(core.Strict(ctx), t, caches, 1, "v0")
	expectAll(scoped(t, "globex", ""), t, caches, 1, "v1")
}

func strategyEndsEntries(t *testing.T, s strategy) {
	ctx := scoped(t, "acme", "")
	src, caches := s.caches(t)
	for _, want := range []string{"v0", "v1", "v2"} {
		expectAll(ctx, t, caches, 1, want)
		s.change(ctx, t, src, 1)
		s.advance(s.Within + bound)
		slices.Reverse(caches)
	}
}

func strategyChangeDuringLoad(t *testing.T, s strategy) {
	ctx := scoped(t, "acme", "")
	src, caches := s.caches(t)
	release := src.hold(ctx, t, caches[1], 1)
	s.change(ctx, t, src, 1)
	release()
	s.advance(s.Within + bound)
	expectAll(ctx, t, caches, 1, "v1")
}

func strategyYields(t *testing.T, s strategy) {
	ctx := scoped(t, "acme", "")
	src, caches := s.caches(t)
	expectAll(ctx, t, caches, 1, "v0")
	src.version.Add(1)
	must(t, "Invalidate", caches[0].Invalidate(ctx, 1))
	expectAll(core.Strict(ctx), t, caches, 1, "v1")
}

func strategyRecovers(t *testing.T, s strategy) {
	ctx := scoped(t, "acme", "")
	src, caches := s.caches(t)
	src.during = func(context.Context, int) error { return errors.ErrUnsupported }
	if _, err := caches[0].Get(ctx, 1); !errors.Is(err, errors.ErrUnsupported) {
		t.Fatalf("got %v, want the provider's error", err)
	}
	src.during = nil
	expectAll(ctx, t, caches, 1, "v0")
}

func strategyConcurrent(t *testing.T, s strategy) {
	ctx := scoped(t, "acme", "")
	_, caches := s.caches(t)
	together(t, 12, func(i int) {
		keys := []int{i, i + 1, i + 2, i + 3}
		if values, err := caches[i%3].GetMany(ctx, keys); err != nil || len(values) != len(keys) {
			t.Errorf("GetMany(%v) returned %v, %v", keys, values, err)
		}
	})
}
