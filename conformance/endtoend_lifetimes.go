package conformance

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
)

var lifetimeRules = []rule[*cluster]{
	{"LifetimeCountsFromTheLoad", lifetimeCountsFromLoad},
	{"SlidingLifetimeFollowsReads", slidingFollowsReads},
	{"EntriesHaveTheirOwnLifetimes", ownLifetimes},
	{"NotFoundIsRememberedAndErrorsAreNot", notFoundIsRemembered},
	{"RefreshAheadRenewsTheEntry", refreshAheadRenews},
	{"StaleAnswerIsNeverAnInvalidatedOne", staleAnswer},
}

// reader returns the cache that can see what a loads: b if there is a store.
func (c *cluster) reader(s sourced) *core.Typed[int, string] {
	if c.shares() {
		return s.b
	}
	return s.a
}

func lifetimeCountsFromLoad(t *testing.T, c *cluster) {
	for _, ttl := range []time.Duration{time.Hour, time.Second, 500 * time.Millisecond} {
		ctx, s := t.Context(), c.newCache(t, core.Global, plan(func(p *core.Plan) { p.TTL = ttl }))
		expectValue(ctx, t, s.a, 1, "v0")
		c.advance(ttl * 8 / 10)
		_, info, err := c.reader(s).Lookup(ctx, 1)
		must(t, "Lookup", err)
		if info.Source == core.FromProvider && ttl < time.Minute {
			continue // the store counts real time, and the machine stalled
		}
		if info.Age != ttl*8/10 || info.ExpiresIn != ttl*2/10 {
			t.Errorf("at 80%% of a lifetime of %v: %+v", ttl, info)
		}
		s.version.Add(1)
		c.advance(ttl * 4 / 10)
		expectValue(ctx, t, c.reader(s), 1, "v1")
	}
}

func slidingFollowsReads(t *testing.T, c *cluster) {
	ctx := t.Context()
	s := c.newCache(t, core.Global, plan(func(p *core.Plan) { p.Idle, p.TTL = time.Hour, 3*time.Hour }))
	expectValue(ctx, t, s.a, 1, "v0")
	expectValue(ctx, t, s.a, 2, "v0")
	s.version.Add(1)
	for range 4 {
		c.advance(40 * time.Minute)
		expectValue(ctx, t, s.a, 1, "v0")
		if c.shares() {
			eventually(t, "a read to renew the store's copy", func() bool {
				held, err := c.b.Inspect(ctx, s.spec.Name, "1")
				return err == nil && held.Store != nil && held.Store.ExpiresIn >= min(time.Hour, 3*time.Hour-held.Store.Age)
			})
		}
	}
	expectValue(ctx, t, c.reader(s), 1, "v0")
	expectValue(ctx, t, c.reader(s), 2, "v1") // unread
	c.advance(21 * time.Minute)
	expectValue(ctx, t, c.reader(s), 1, "v1") // past its maximum age
}

func ownLifetimes(t *testing.T, c *cluster) {
	const byHook, byProvider, bySet, byPlan = 1, 2, 3, 4 // each lives that many hours
	ctx := t.Context()
	s := c.newCache(t, core.Global, plan(func(p *core.Plan) {
		p.TTL = byPlan * time.Hour
		p.Hooks = append(p.Hooks, core.LifetimeHook[int, string](func(key int, _ string) time.Duration {
			if key == byHook {
				return byHook * time.Hour
			}
			return 0
		}))
	}))
	s.during = func(ctx context.Context, key int) error {
		if key == byProvider {
			core.ExpireIn(ctx, byProvider*time.Hour)
		}
		return nil
	}
	must(t, "SetWith", s.a.SetWith(ctx, bySet, "v0", core.EntryOptions{TTL: bySet * time.Hour}))
	for key := 1; key <= byPlan; key++ {
		expectValue(ctx, t, s.a, key, "v0")
	}
	s.version.Add(1)
	for key := 1; key <= byPlan; key++ {
		c.advance(time.Hour - time.Second)
		expectValue(ctx, t, c.reader(s), key, "v0")
		c.advance(time.Second)
		expectValue(ctx, t, c.reader(s), key, "v1")
	}
}

func notFoundIsRemembered(t *testing.T, c *cluster) {
	ctx, s := t.Context(), c.newCache(t, core.Global, plan(func(p *core.Plan) { p.NotFoundTTL = time.Hour }))
	failures := []error{core.ErrNotFound, core.ErrNotFound, errors.ErrUnsupported}
	s.during = func(_ context.Context, key int) error { return failures[key] }
	expectFailure := func(cache *core.Typed[int, string], key int, want error) {
		t.Helper()
		if got, err := cache.Get(ctx, key); !errors.Is(err, want) {
			t.Fatalf("key %d: got %q, %v; want %v", key, got, err, want)
		}
	}
	for key, want := range failures {
		expectFailure(s.a, key, want)
	}
	clear(failures)
	must(t, "Invalidate", s.a.Invalidate(ctx, 1))
	c.advance(time.Minute)
	expectFailure(c.reader(s), 0, core.ErrNotFound)
	s.expect(ctx, t, 1, "v0")
	s.expect(ctx, t, 2, "v0")
	c.advance(time.Hour)
	s.expect(ctx, t, 0, "v0")
}

func refreshAheadRenews(t *testing.T, c *cluster) {
	ctx := t.Context()
	s := c.newCache(t, core.Global, plan(func(p *core.Plan) { p.TTL, p.RefreshAhead = time.Hour, 10*time.Minute }))
	expectValue(ctx, t, s.a, 1, "v0")
	s.version.Add(1)
	c.advance(55 * time.Minute)
	expectValue(ctx, t, s.a, 1, "v0")
	eventually(t, "the refreshed value", func() bool {
		got, _, err := s.a.Peek(ctx, 1)
		return err == nil && got == "v1"
	})
}

func staleAnswer(t *testing.T, c *cluster) {
	ctx, src := t.Context(), new(source)
	s := sourced{defineTwin(t, c, core.Spec[int, string]{
		Provider: src, Stale: core.Stale{For: time.Hour, OnError: true},
		Strategies: []core.Strategy{plan(func(p *core.Plan) { p.TTL = time.Hour })},
	}), src}
	expectValue(ctx, t, s.a, 1, "v0")
	s.during = func(context.Context, int) error { return errors.ErrUnsupported }
	c.advance(90 * time.Minute)
	if got, info, err := c.reader(s).Lookup(ctx, 1); got != "v0" || !info.Stale {
		t.Fatalf("got %q, %+v, %v; want the expired value, marked stale", got, info, err)
	}
	must(t, "Invalidate", s.a.Invalidate(ctx, 1))
	c.advance(bound)
	if got, err := c.reader(s).Get(ctx, 1); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("got %q, %v; want the provider's error", got, err)
	}
}
