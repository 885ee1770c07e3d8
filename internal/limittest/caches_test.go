package limittest

import (
	"context"
	"strconv"
	"testing"

	"github.com/freshet-go/freshet/backends/gocache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/accessor"
	"github.com/freshet-go/freshet/internal/gocachetest"
)

// define returns a global cache with a provider that is given no key.
func define[V any](hub *core.Hub, name string, load func(context.Context) (V, error), strategies ...core.Strategy) *core.Typed[string, V] {
	return must(core.Define(hub, core.Spec[string, V]{
		Name: name, Scope: core.Global, Strategies: strategies,
		Provider: core.ProviderFunc[string, V](func(ctx context.Context, _ string) (V, error) { return load(ctx) }),
	}))
}

// counter returns a provider whose value is the number of its calls.
func counter() func(context.Context) (int, error) {
	calls := 0
	return func(context.Context) (int, error) { calls++; return calls, nil }
}

func TestKeysAndBatches(t *testing.T) {
	cache := must(core.Define(newHub(t), core.Spec[string, int]{
		Name: "lengths", Scope: core.PerTenantUser,
		Provider: core.ProviderFunc[string, int](func(_ context.Context, key string) (int, error) { return len(key), nil }),
	}))
	as := func(tenant, user string) context.Context {
		return core.WithScope(t.Context(), core.Scope{Tenant: tenant, User: user})
	}
	ctx, keys := as("a", "b"), make([]string, 100*core.MaxBatch)
	refused(t, "a key", "too large", func() error { return errorOf(cache.Get(ctx, huge)) })
	refused(t, "a key to set", "too large", func() error { return cache.Set(ctx, huge, 1) })
	refused(t, "a key in a batch", "too large", func() error { return errorOf(cache.GetMany(ctx, []string{"k", huge})) })
	refused(t, "a tenant", "too large", func() error { return errorOf(cache.Get(as(huge, "b"), "k")) })
	refused(t, "a user", "too large", func() error { return errorOf(cache.Get(as("a", huge), "k")) })
	refused(t, "a batch", "too large", func() error { return errorOf(cache.GetMany(ctx, keys)) })
}

func TestTags(t *testing.T) {
	hub := newHub(t)
	// reached requires that invalidating change ends an entry with the given tags.
	reached := func(name, change string, tags ...string) {
		count := counter()
		cache := define(hub, name, func(ctx context.Context) (int, error) {
			core.DependOn(ctx, tags...)
			return count(ctx)
		})
		capped(t, name, func(t *testing.T) {
			must(cache.Get(t.Context(), "k"))
			if held := must(hub.Inspect(t.Context(), name, "k")).Local; held == nil || len(held.Tags) > 256 {
				t.Errorf("the entry is not held, or has over 256 tags")
			}
			check(hub.Invalidate(t.Context(), change))
			if loads := must(cache.Get(t.Context(), "k")); loads != 2 {
				t.Errorf("there were %d loads, want 2", loads)
			}
		})
	}
	rows, domains := make([]string, 50_000), make([]string, 50_000)
	for i := range rows {
		rows[i], domains[i] = "album:"+strconv.Itoa(i), "domain"+strconv.Itoa(i)
	}
	reached("rows", "album:40000", rows...)
	reached("domains", "domain40000", domains...)
	reached("length", huge, huge)
}

func TestAccessorsOfOneEntry(t *testing.T) {
	cache := define(newHub(t), "count", counter())
	builds := 0
	capped(t, "past 64 are built for each read", func(t *testing.T) {
		for range 10_000 {
			view := accessor.Keyed(cache, func(accessor.Source[int]) int { builds++; return builds })
			must(view.Get(t.Context(), "k"))
			must(view.Get(t.Context(), "k"))
		}
		if want := 2*10_000 - 64; builds != want {
			t.Errorf("there were %d builds, want %d", builds, want)
		}
	})
}

func TestKeysFromGocache(t *testing.T) {
	store := must(gocache.NewHubStore[gocachetest.Option, gocachetest.InvalidateOption](newHub(t), gocache.HubOptions[int]{}))
	refused(t, "to get", "too large", func() error { return errorOf(store.Get(t.Context(), huge)) })
	refused(t, "to set", "too large", func() error { return store.Set(t.Context(), huge, 1) })
}
