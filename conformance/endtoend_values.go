package conformance

import (
	"context"
	"crypto/rand"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
)

var valueRules = []rule[*cluster]{
	{"ValuesSurviveEveryTier", valuesSurvive},
	{"AwkwardKeysAndScopesAreDistinct", awkwardKeys},
	{"AwkwardTagsAreDistinct", awkwardTags},
	{"ChangedTypeIsAMiss", changedTypeIsMiss},
}

func valuesSurvive(t *testing.T, c *cluster) {
	type nested struct {
		Secret string `json:"-"`
		At     *time.Time
		Addr   netip.Addr
		Extra  any
		Parts  []nested
	}
	zoned := time.Date(2024, 2, 29, 1, 2, 3, 4, time.FixedZone("NPT", 5*3600+45*60))
	noise := make([]byte, 16<<10) // unlike the long string, it does not compress
	rand.Read(noise)

	survive(t, c, struct{}{})
	survive[int64](t, c, 0, 1<<53+1, math.MinInt64)
	survive(t, c, 0.1, math.Inf(-1), math.SmallestNonzeroFloat64)
	survive(t, c, append(awkwardBytes(), "", strings.Repeat("long ", 4000))...)
	survive(t, c, nil, []byte{}, []byte{0}, noise)
	survive(t, c, nil, map[int][]string{}, map[int][]string{0: nil, 1: {}})
	survive(t, c, time.Time{}, zoned, zoned.UTC())
	survive(t, c, nil, &nested{}, &nested{"s", &zoned, netip.IPv6Loopback(), map[string]any{"n": 1}, []nested{{}}})
}

// survive reads each value twice on each hub, and so from every tier.
func survive[V any](t *testing.T, c *cluster, values ...V) {
	t.Helper()
	var loads atomic.Int32
	w := defineTwin(t, c, core.Spec[int, V]{Provider: core.ProviderFunc[int, V](func(_ context.Context, i int) (V, error) {
		loads.Add(1)
		return values[i], nil
	})})
	for i, want := range values {
		for _, cache := range []*core.Typed[int, V]{w.a, w.a, w.b, w.b} {
			if got, info, err := cache.Lookup(t.Context(), i); err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("%T number %d, from %v: got %.200s (error: %v)", want, i, info.Source, fmt.Sprintf("%#v", got), err)
			}
		}
	}
	want := len(values)
	if !c.shares() {
		want *= 2
	}
	if int(loads.Load()) != want {
		t.Errorf("%T: %d loads, want %d; some value counts as a miss", values, loads.Load(), want)
	}
}

func awkwardTexts() []string {
	long := strings.Repeat("x", 10<<10)
	return []string{"a", "A", "a ", "a\x00", "a\xff", "a\xfe", "*", "%", "{a}", "a/b", "'\"\\", long + "1", long + "2"}
}

func awkwardKeys(t *testing.T, c *cluster) {
	type address struct{ tenant, user, key string }
	addresses := []address{
		{"a:b", "c", "d"}, {"a", "b:c", "d"}, {"a", "b", "c:d"}, {"ab", "c", ""}, {"a", "bc", ""}, {"a", "b", "c"},
		{"7", "u", "k"}, {"007", "u", "k"},
	}
	for _, text := range awkwardTexts() {
		addresses = append(addresses, address{text, text, "k"}, address{"t", "u", text})
	}
	w := defineTwin(t, c, core.Spec[string, string]{
		Scope: core.PerTenantUser,
		Provider: core.ProviderFunc[string, string](func(ctx context.Context, key string) (string, error) {
			scope := core.ScopeOf(ctx)
			return scope.Tenant + "|" + scope.User + "|" + key, nil
		}),
	})
	for _, cache := range []*core.Typed[string, string]{w.a, w.b} {
		for _, a := range addresses {
			expectValue(scoped(t, a.tenant, a.user), t, cache, a.key, a.tenant+"|"+a.user+"|"+a.key)
		}
	}
}

func awkwardTags(t *testing.T, c *cluster) {
	ctx, tags, s := t.Context(), awkwardTexts(), c.newCache(t, core.Global)
	s.during = func(ctx context.Context, key int) error {
		core.DependOn(ctx, tags[key])
		return nil
	}
	var even []string
	for key, tag := range tags {
		expectValue(ctx, t, s.b, key, "v0")
		if key%2 == 0 {
			even = append(even, tag)
		}
	}
	s.version.Add(1)
	must(t, "Invalidate", c.a.Invalidate(ctx, even...))
	c.advance(bound)
	for key := range tags {
		expectValue(ctx, t, s.b, key, []string{"v1", "v0"}[key%2])
	}
}

func changedTypeIsMiss(t *testing.T, c *cluster) {
	type before struct{ Price, Stock int }
	type after struct{ Stock, Price int }
	old, released := constant(t, c.a, before{Price: 1, Stock: 2}), constant(t, c.b, after{Price: 1, Stock: 2})
	for range 2 {
		expectValue(t.Context(), t, old, 1, before{Price: 1, Stock: 2})
		expectValue(t.Context(), t, released, 1, after{Price: 1, Stock: 2})
	}
}

func constant[V any](t *testing.T, hub *core.Hub, value V) *core.Typed[int, V] {
	return define(t, hub, core.Spec[int, V]{
		Name: "constant", Scope: core.Global,
		Provider: core.ProviderFunc[int, V](func(context.Context, int) (V, error) { return value, nil }),
	})
}
