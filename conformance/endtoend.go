package conformance

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/freshet-go/freshet/core"
)

// EndToEnd tests the hub's promises on a set of backends, with hubs that stand for
// separate processes. open returns the Local, Store and Log of one hub, and is
// called for each. Every Local is new, with room for 1,000 entries; the stores and
// logs must reach the same data. With no Store, give a Log.
//
// The suite sets the clock, the bounds and a random namespace, so the servers may
// be shared with other tests.
func EndToEnd(t *testing.T, open func(t *testing.T) core.Config) {
	c := newCluster(t, open)
	rules := slices.Concat(freshnessRules, lifetimeRules, valueRules)
	if _, ok := c.a.Config().Store.(core.Locker); ok {
		rules = append(rules, rule[*cluster]{"LoadLockMakesOneLoad", loadLockMakesOneLoad})
	}
	run(t, rules, func(*testing.T) *cluster { return c })
}

var freshnessRules = []rule[*cluster]{
	{"EachTierAnswersInTurn", eachTierAnswers},
	{"InvalidationReachesBothHubs", invalidationReachesBoth},
	{"OvertakenLoadIsNotServed", overtakenLoad},
	{"StrictReadSeesTheLatestChange", strictReadSeesLatest},
	{"NewHubTrustsOnlyFreshEntries", newHubTrustsFresh},
	{"ScopesAreInvalidatedApart", scopesInvalidatedApart},
	{"DerivedValueFollowsWhatItRead", derivedValueFollows},
	{"SetReplacesTheValueEverywhere", setReplacesEverywhere},
	{"ConcurrentSetsLeaveOneValue", concurrentSets},
	{"BatchLoadsOnlyWhatIsMissing", batchLoadsMissing},
	{"StrictReadsKeepUpWithWrites", strictReadsKeepUp},
	{"CloseIsSafeDuringUse", hubCloseDuringUse},
}

func eachTierAnswers(t *testing.T, c *cluster) {
	s := c.newCache(t, core.Global)
	expect := func(cache *core.Typed[int, string], want core.Source) {
		t.Helper()
		if _, info, err := cache.Lookup(t.Context(), 1); err != nil || info.Source != want {
			t.Fatalf("answered from %v (error: %v), want %v", info.Source, err, want)
		}
	}
	nearest, shared := core.FromStore, core.FromProvider
	if c.a.Config().Local != nil {
		nearest = core.FromLocal
	}
	if c.shares() {
		shared = core.FromStore
	}
	expect(s.a, core.FromProvider)
	expect(s.b, shared)
	c.advance(10 * bound)
	expect(s.a, nearest)
	expect(s.b, nearest)
}

// eachInvalidation calls check for each way to reach key 1 of acme's user 7 in the
// cache that it passes.
func eachInvalidation(t *testing.T, c *cluster, check func(ctx context.Context, t *testing.T, s sourced, invalidate func())) {
	ctx, elsewhere := scoped(t, "acme", "7"), scoped(t, "globex", "8")
	var s sourced
	for _, way := range []struct {
		name       string
		invalidate func() error
	}{
		{"key", func() error { return s.a.Invalidate(ctx, 1) }},
		{"declared tag", func() error { return c.a.Invalidate(elsewhere, "album") }},
		{"found tag", func() error { return c.a.Invalidate(elsewhere, "artist:1") }},
		{"domain of a found tag", func() error { return c.a.Invalidate(elsewhere, "artist") }},
		{"tag of one tenant", func() error { return c.a.InvalidateTenant(elsewhere, "acme", "album") }},
		{"scope", func() error { return c.a.InvalidateScope(elsewhere, core.Scope{Tenant: "acme"}) }},
		{"cache", func() error { return s.a.InvalidateAll(elsewhere) }},
		{"everything", func() error { return c.a.InvalidateAll(elsewhere) }},
	} {
		t.Run(way.name, func(t *testing.T) {
			s = c.newCache(t, core.PerTenantUser, tagged("album"))
			s.during = func(ctx context.Context, key int) error {
				core.DependOn(ctx, fmt.Sprint("artist:", key))
				return nil
			}
			check(ctx, t, s, func() { must(t, "invalidating", way.invalidate()) })
		})
	}
}

func invalidationReachesBoth(t *testing.T, c *cluster) {
	eachInvalidation(t, c, func(ctx context.Context, t *testing.T, s sourced, invalidate func()) {
		s.expect(ctx, t, 1, "v0")
		s.version.Add(1)
		must(t, "Invalidate", errors.Join(c.a.Invalidate(ctx, "genre", "artist:2"), s.a.Invalidate(ctx, 2)))
		c.advance(bound)
		s.expect(ctx, t, 1, "v0")

		invalidate()
		expectValue(ctx, t, s.a, 1, "v1")
		c.advance(bound)
		expectValue(ctx, t, s.b, 1, "v1")
	})
}

func overtakenLoad(t *testing.T, c *cluster) {
	eachInvalidation(t, c, func(ctx context.Context, t *testing.T, s sourced, invalidate func()) {
		releaseB := s.hold(ctx, t, s.b, 1)
		releaseA := s.hold(ctx, t, s.a, 1)
		s.version.Add(1)
		invalidate()
		releaseA()
		expectValue(ctx, t, s.a, 1, "v1")
		releaseB() // which may overwrite the store's new value with the old
		c.advance(bound)
		expectValue(ctx, t, s.b, 1, "v1")
		expectValue(ctx, t, s.a, 1, "v1")
	})
}

func strictReadSeesLatest(t *testing.T, c *cluster) {
	s := c.newCache(t, core.Global)
	for version := range 5 {
		expectValue(core.Strict(t.Context()), t, s.b, 1, fmt.Sprint("v", version))
		s.version.Add(1)
		must(t, "Invalidate", s.a.Invalidate(t.Context(), 1))
	}
}

func newHubTrustsFresh(t *testing.T, c *cluster) {
	ctx, s := t.Context(), c.newCache(t, core.Global)
	s.expect(ctx, t, 1, "v0")
	s.expect(ctx, t, 2, "v0")
	s.version.Add(1)
	must(t, "Invalidate", s.a.Invalidate(ctx, 1))

	stranger := c.join(t, c.namespace+"-other")
	expectValue(ctx, t, define(t, stranger, s.spec), 2, "v1")
	must(t, "InvalidateAll", stranger.InvalidateAll(ctx))

	late := define(t, c.join(t, c.namespace), s.spec)
	expectValue(ctx, t, late, 1, "v1")
	if c.shares() {
		expectValue(ctx, t, late, 2, "v0")
	}
}

func scopesInvalidatedApart(t *testing.T, c *cluster) {
	members := []core.Scope{{Tenant: "acme", User: "7"}, {Tenant: "acme", User: "8"}, {Tenant: "globex", User: "7"}}
	s := c.newCache(t, core.PerTenantUser, tagged("plan"))
	expect := func(want ...string) {
		t.Helper()
		c.advance(bound)
		for i, member := range members {
			s.expect(core.WithScope(t.Context(), member), t, 1, want[i])
		}
		s.version.Add(1)
	}
	expect("v0", "v0", "v0")
	must(t, "InvalidateScope", c.a.InvalidateScope(t.Context(), core.Scope{Tenant: "acme"}))
	expect("v1", "v1", "v0")
	must(t, "InvalidateScope", c.a.InvalidateScope(t.Context(), core.Scope{User: "7"}))
	expect("v2", "v1", "v2")
	must(t, "InvalidateScope", c.a.InvalidateScope(t.Context(), members[0]))
	expect("v3", "v1", "v2")
	must(t, "InvalidateTenant", c.a.InvalidateTenant(t.Context(), "globex", "plan"))
	expect("v3", "v1", "v4")

	if _, err := s.b.Get(scoped(t, "acme", ""), 1); !errors.Is(err, core.ErrNoScope) {
		t.Errorf("a read with no user returned %v, want ErrNoScope", err)
	}
}

func derivedValueFollows(t *testing.T, c *cluster) {
	ctx, inner := t.Context(), c.newCache(t, core.Global)
	var loads atomic.Int32
	derive := func(from *core.Typed[int, string]) *core.Typed[int, string] {
		provider := core.ProviderFunc[int, string](func(ctx context.Context, _ int) (string, error) {
			loads.Add(1)
			values, err := from.GetMany(ctx, []int{1, 2})
			return values[1] + values[2], err
		})
		return define(t, from.Hub(), core.Spec[int, string]{Name: "derived", Scope: core.Global, Provider: provider})
	}
	a, b := derive(inner.a), derive(inner.b)
	expectValue(ctx, t, a, 0, "v0v0")
	expectValue(ctx, t, b, 0, "v0v0")
	inner.version.Add(1)
	must(t, "Invalidate", inner.a.Invalidate(ctx, 2))
	c.advance(bound)
	expectValue(ctx, t, b, 0, "v0v1")
	before := loads.Load()
	if expectValue(ctx, t, b, 0, "v0v1"); loads.Load() != before {
		t.Error("a value derived from an old entry and a reloaded one was not cached")
	}
}

func setReplacesEverywhere(t *testing.T, c *cluster) {
	ctx, s := t.Context(), c.newCache(t, core.Global)
	s.expect(ctx, t, 1, "v0")
	s.version.Add(1)
	must(t, "Set", s.a.Set(ctx, 1, "first"))
	must(t, "SetWith", s.a.SetWith(ctx, 1, "second", core.EntryOptions{Tags: []string{"label"}}))
	expectValue(ctx, t, s.a, 1, "second")
	c.advance(bound)
	if c.shares() {
		expectValue(ctx, t, s.b, 1, "second")
	} else {
		expectValue(ctx, t, s.b, 1, "v1")
	}
	must(t, "Invalidate", c.b.Invalidate(ctx, "label"))
	c.advance(bound)
	s.expect(ctx, t, 1, "v1")
}

func concurrentSets(t *testing.T, c *cluster) {
	s := c.newCache(t, core.Global)
	caches := []*core.Typed[int, string]{s.a, s.b}
	for key := range 5 {
		together(t, 2, func(i int) {
			if err := caches[i].Set(t.Context(), key, fmt.Sprint("set by ", i)); err != nil {
				t.Errorf("Set: %v", err)
			}
		})
		a, _, errA := s.a.Peek(core.Strict(t.Context()), key)
		b, _, errB := s.b.Peek(core.Strict(t.Context()), key)
		if errA == nil && errB == nil && a != b {
			t.Fatalf("one hub holds %q and the other %q", a, b)
		}
	}
}

func batchLoadsMissing(t *testing.T, c *cluster) {
	var asked []int
	w := defineTwin(t, c, core.Spec[int, int]{Provider: core.BatchFunc[int, int](func(_ context.Context, keys []int) (map[int]int, error) {
		asked = append(asked, keys...)
		values := map[int]int{}
		for _, key := range keys {
			if key >= 0 {
				values[key] = key * key
			}
		}
		return values, nil
	})})
	keys := make([]int, 100)
	for i := range keys {
		keys[i] = i
	}
	_, err := w.a.GetMany(t.Context(), keys[:60])
	must(t, "GetMany", err)
	must(t, "Invalidate", w.a.Invalidate(t.Context(), 59))
	c.advance(bound)

	reader := w.a
	if asked = nil; c.shares() {
		reader = w.b
	}
	values, err := reader.GetMany(t.Context(), append([]int{-1, 7}, keys...))
	must(t, "GetMany", err)
	if len(values) != len(keys) || slices.ContainsFunc(keys, func(key int) bool { return values[key] != key*key }) {
		t.Errorf("got %v, want the squares of 0 to 99", values)
	}
	if slices.Sort(asked); !slices.Equal(asked, append([]int{-1}, keys[59:]...)) {
		t.Errorf("the provider was asked for %v, want -1 and 59 to 99", asked)
	}
}

func loadLockMakesOneLoad(t *testing.T, c *cluster) {
	ctx, s := t.Context(), new(source)
	w := defineTwin(t, c, core.Spec[int, string]{Provider: s, LoadLock: patience})
	release := s.hold(ctx, t, w.a, 1)
	s.version.Add(1)
	impatient, cancel := context.WithTimeout(ctx, brief)
	defer cancel()
	if got, err := w.b.Get(impatient, 1); err == nil {
		t.Fatalf("a hub loaded %q while the other held the lock", got)
	}
	release()
	expectValue(ctx, t, w.b, 1, "v0")

	w = defineTwin(t, c, core.Spec[int, string]{Provider: s, LoadLock: brief})
	release = s.hold(ctx, t, w.a, 1)
	s.version.Add(1)
	bounded, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	expectValue(bounded, t, w.b, 1, "v2") // the holder has outlived its lock
	release()
}

func strictReadsKeepUp(t *testing.T, c *cluster) {
	const writes = 10
	s := c.newCache(t, core.Global, tagged("counter"))
	var acknowledged atomic.Int64
	var done atomic.Bool
	together(t, 5, func(i int) {
		if i == 0 {
			defer done.Store(true)
			for range writes {
				version := s.version.Add(1)
				if err := c.a.Invalidate(t.Context(), "counter"); err != nil {
					t.Errorf("Invalidate: %v", err)
				}
				acknowledged.Store(version)
			}
			return
		}
		for last := false; !last; {
			last = done.Load()
			least, version := acknowledged.Load(), int64(-1)
			got, err := []*core.Typed[int, string]{s.a, s.b}[i%2].Get(core.Strict(t.Context()), 1)
			if _, _ = fmt.Sscanf(got, "v%d", &version); version < least {
				t.Errorf("got %q (error: %v) after version %d was acknowledged", got, err, least)
				return
			}
		}
	})
}

func hubCloseDuringUse(t *testing.T, c *cluster) {
	hub := c.join(t, c.namespace)
	cache := define(t, hub, c.newCache(t, core.Global).spec)
	var busy sync.WaitGroup
	busy.Add(50)
	together(t, 52, func(user int) {
		if user >= 50 {
			busy.Wait()
			if err := hub.Close(); err != nil {
				t.Errorf("Close: %v", err)
			}
			return
		}
		_, err := cache.Get(t.Context(), user%10)
		busy.Done()
		for i := 0; err == nil && i < 1000; i++ {
			_, err = cache.Get(t.Context(), i%20)
		}
		if err != nil && !errors.Is(err, core.ErrClosed) {
			t.Errorf("Get: %v", err)
		}
	})
	if _, err := cache.Get(t.Context(), 1); !errors.Is(err, core.ErrClosed) {
		t.Errorf("Get after Close returned %v, want ErrClosed", err)
	}
}
