package versioned_test

import (
	"context"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/versioned"
)

func define[K comparable](t *testing.T, cfg core.Config, strategy core.Strategy) (*core.Typed[K, string], error) {
	hub, err := core.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = hub.Close() })
	return core.Define(hub, core.Spec[K, string]{
		Name: "album", Scope: core.PerTenant, Strategies: []core.Strategy{strategy},
		Provider: core.ProviderFunc[K, string](func(context.Context, K) (string, error) { return "9", nil }),
	})
}

func tenant(name string) context.Context {
	return core.WithScope(context.Background(), core.Scope{Tenant: name})
}

// reaches checks which tags make key's entry stale: those given as true.
func reaches[K comparable](t *testing.T, strategy core.Strategy, key K, tags map[string]bool) {
	t.Helper()
	c, err := define[K](t, core.Config{}, strategy)
	if err != nil {
		t.Fatal(err)
	}
	for tag, want := range tags {
		_, _ = c.Get(tenant("acme"), key)
		if err := c.Hub().Invalidate(t.Context(), tag); err != nil {
			t.Fatal(err)
		}
		if _, info, _ := c.Lookup(tenant("acme"), key); (info.Source == core.FromProvider) != want {
			t.Errorf("after invalidating %q, key %v came from %v", tag, key, info.Source)
		}
	}
}

type genre int

func (genre) String() string { return "jazz" }

func TestEachStrategyFollowsItsDomainsAndRows(t *testing.T) {
	reaches(t, versioned.On("album", "artist"), 1, map[string]bool{"album": true, "artist": true, "track": false})
	reaches(t, versioned.Row[int]("album"), 3, map[string]bool{"album:3": true, "album": true, "album:4": false})
	reaches(t, versioned.Row[string]("album"), "007", map[string]bool{"album:7": true, "album:70": false})
	reaches(t, versioned.Row[genre]("genre"), genre(2), map[string]bool{"genre:2": true, "genre:jazz": false})
	reaches(t, versioned.Row[[16]byte]("user"), [16]byte{0xab, 15: 1}, map[string]bool{
		"user:ab000000-0000-0000-0000-000000000001": true, "user:ab000000-0000-0000-0000-000000000002": false,
	})
	reaches(t, versioned.ByValue(func(_ int, artist string) []string { return []string{"artist:" + artist} }), 1,
		map[string]bool{"artist:9": true, "artist:1": false})
}

func TestTagNamesTheRowThatRowDependsOn(t *testing.T) {
	type uuid [16]byte
	reaches(t, versioned.Row[genre]("genre"), genre(2), map[string]bool{versioned.Tag("genre", uint8(2)): true, versioned.Tag("genre", genre(3)): false})
	reaches(t, versioned.Row[string]("user"), "AB000000-0000-0000-0000-000000000001", map[string]bool{
		versioned.Tag("user", uuid{0xab, 15: 1}): true, versioned.Tag("user", uuid{0xab}): false,
	})
}

func TestVersionRisesWithAnyOfItsDomainsForItsTenant(t *testing.T) {
	for _, namespace := range []string{"", "shop"} {
		c, err := define[int](t, core.Config{Namespace: namespace}, versioned.On("album"))
		if err != nil {
			t.Fatal(err)
		}
		hub := c.Hub()
		var last uint64
		for i, step := range []struct {
			tenant, domain string
			rises          bool
		}{{"acme", "album", true}, {"acme", "album", true}, {"acme", "artist", true}, {"globex", "album", false}, {"acme", "track", false}} {
			if err := hub.InvalidateTenant(t.Context(), step.tenant, step.domain); err != nil {
				t.Fatal(err)
			}
			version, err := hub.Version(tenant("acme"), "album", "artist")
			if err != nil || version < last || (version > last) != step.rises {
				t.Fatalf("step %d: version %d after %d, error %v", i, version, last, err)
			}
			last = version
		}
	}
}

func TestSenselessArgumentsFailInDefine(t *testing.T) {
	for want, strategy := range map[string]core.Strategy{
		"no domain": versioned.On(), "no colon": versioned.Row[int]("a:b"), "has key float64": versioned.Row[int]("a"),
	} {
		if _, err := define[float64](t, core.Config{}, strategy); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
