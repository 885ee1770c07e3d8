package ttl_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/backends/lrucache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/ttl"
)

// define returns a cache whose provider has no negative keys, and chooses the
// lifetime of key 99.
func define(t *testing.T, cfg core.Config, strategies ...core.Strategy) (*core.Typed[int, int], error) {
	hub, err := core.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = hub.Close() })
	return core.Define(hub, core.Spec[int, int]{
		Name: "numbers", Scope: core.Global, Strategies: strategies,
		Provider: core.ProviderFunc[int, int](func(ctx context.Context, key int) (int, error) {
			if key == 99 {
				core.ExpireIn(ctx, 99*time.Second)
			}
			if key < 0 {
				return 0, core.ErrNotFound
			}
			return key, nil
		}),
	})
}

func TestEntryIsReloadedExactlyWhenItsLifetimeEnds(t *testing.T) {
	const s = time.Second
	bySeconds := ttl.By(func(key, _ int) time.Duration { return time.Duration(key) * s })
	for name, c := range map[string]struct {
		strategies []core.Strategy
		key        int
		pauses     []time.Duration // before each read; only the last is a miss
	}{
		"fixed":             {[]core.Strategy{ttl.For(10 * s)}, 1, []time.Duration{10*s - 1, 1}},
		"shorter of two":    {[]core.Strategy{ttl.For(s), ttl.For(ttl.Long)}, 1, []time.Duration{s - 1, 1}},
		"sliding":           {[]core.Strategy{ttl.Sliding(10 * s)}, 1, []time.Duration{9 * s, 9 * s, 9 * s, 10 * s}},
		"maximum age":       {[]core.Strategy{ttl.Sliding(10 * s), ttl.For(20 * s)}, 1, []time.Duration{9 * s, 9 * s, 2 * s}},
		"per entry":         {[]core.Strategy{ttl.For(s), bySeconds}, 7, []time.Duration{6 * s, s}},
		"left to For":       {[]core.Strategy{ttl.For(s), bySeconds}, 0, []time.Duration{s - 1, 1}},
		"provider's choice": {[]core.Strategy{ttl.For(s)}, 99, []time.Duration{98 * s, s}},
		"not found":         {[]core.Strategy{ttl.For(ttl.Short), ttl.NotFound(s)}, -1, []time.Duration{s - 1, 1}},
		"not remembered":    {[]core.Strategy{ttl.For(ttl.Short)}, -1, []time.Duration{0}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				cache, err := define(t, core.Config{}, c.strategies...)
				if err != nil {
					t.Fatal(err)
				}
				_, _ = cache.Get(t.Context(), c.key)
				for i, pause := range c.pauses {
					time.Sleep(pause)
					_, info, _ := cache.Lookup(t.Context(), c.key)
					if missed := info.Source == core.FromProvider; missed != (i == len(c.pauses)-1) {
						t.Fatalf("read %d came from %v", i+1, info.Source)
					}
				}
			})
		})
	}
}

func TestJitterSpreadsLifetimesAndNeverLengthensOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache, err := define(t, core.Config{}, ttl.For(100*time.Second), ttl.Jitter(0.2))
		if err != nil {
			t.Fatal(err)
		}
		least, most := time.Hour, time.Duration(0)
		for key := range 500 {
			_, info, _ := cache.Lookup(t.Context(), 100+key)
			least, most = min(least, info.ExpiresIn), max(most, info.ExpiresIn)
		}
		if least < 80*time.Second || most > 100*time.Second || most-least < 15*time.Second {
			t.Errorf("lifetimes run from %v to %v", least, most)
		}
	})
}

// A writeCounter is a store that keeps nothing.
type writeCounter struct{ writes atomic.Int64 }

func (*writeCounter) Get(_ context.Context, keys []string) ([][]byte, error) {
	return make([][]byte, len(keys)), nil
}

func (c *writeCounter) Set(context.Context, []core.Record) error {
	c.writes.Add(1)
	return nil
}

func TestSlidingRenewsTheStoreOncePerTenthOfTheIdleTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var store writeCounter
		local, _ := lrucache.New(lrucache.Options{})
		cache, err := define(t, core.Config{Local: local, Store: &store, Log: core.NewMemoryLog()}, ttl.Sliding(10*time.Second))
		if err != nil {
			t.Fatal(err)
		}
		for range 1000 {
			_, _ = cache.Get(t.Context(), 1)
			time.Sleep(10 * time.Millisecond)
		}
		if writes := store.writes.Load(); writes != 10 {
			t.Errorf("1,000 hits over the idle time made %d writes, want 10", writes)
		}
	})
}

func TestSenselessArgumentsFailInDefine(t *testing.T) {
	for want, strategy := range map[string]core.Strategy{
		"For(0s)": ttl.For(0), "Sliding(-1s)": ttl.Sliding(-time.Second), "Jitter(1)": ttl.Jitter(1),
		"NotFound(0s)": ttl.NotFound(0), "RefreshAhead(0s)": ttl.RefreshAhead(0),
	} {
		if _, err := define(t, core.Config{}, strategy); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error that names %s", err, want)
		}
	}
}
