package core_test

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"weak"

	"github.com/freshet-go/freshet/backends/lrucache"
	"github.com/freshet-go/freshet/backends/ottercache"
	"github.com/freshet-go/freshet/backends/ristrettocache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/ttl"
	"github.com/freshet-go/freshet/strategies/versioned"
)

func constant[K comparable, V any](value V) core.Spec[K, V] {
	return core.Spec[K, V]{Name: "album", Scope: core.Global, Provider: core.ProviderFunc[K, V](
		func(context.Context, K) (V, error) { return value, nil })}
}

func errOf[T any](_ T, err error) error { return err }

func TestMistakesInASpecAreNamed(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		p.probe(named("taken"))
		for words, edit := range map[string]func(*spec){
			"Spec.Name":          named(""),
			"already has":        named("taken"),
			"Spec.Scope":         func(s *spec) { s.Scope = 0 },
			"Spec.Provider":      func(s *spec) { s.Provider = provider(nil) },
			"Spec.Family":        func(s *spec) { s.Family = "dev" },
			"Spec.Stale":         func(s *spec) { s.Stale.OnError = true },
			"Spec.MaxLoads":      func(s *spec) { s.MaxLoads = -1 },
			"Spec.LocalOnly":     func(s *spec) { s.LocalOnly, s.LoadLock = true, time.Second },
			"Strategies[0]":      with(nil),
			"empty tag":          with(versioned.On("")),
			"Config.MaxTags":     with(versioned.On(manyTags("t", 257)...)),
			"key int and value":  with(ttl.By(func(string, string) time.Duration { return 0 })),
			"nil core.KeyTagsHo": with(versioned.ByKey[int](nil)),
		} {
			s := constant[int]("")
			edit(&s)
			w.mustFail(errOf(core.Define(p.Hub, s)), nil, words)
		}
		w.mustFail(errOf(core.Define(p.Hub, constant[struct{ ID *int }](""))), nil, `"album"`, "ID")
		type hidden struct{ secret int }
		unstorable := constant[int](hidden{1})
		w.mustFail(errOf(core.Define(p.Hub, unstorable)), nil, "secret")
		unstorable.LocalOnly = true
		w.must(errOf(core.Define(p.Hub, unstorable)))
	})
}

func TestMistakesInAConfigAreNamed(t *testing.T) {
	inWorld(t, func(w *world) {
		w.mustFail(errOf(core.New(core.Config{Store: struct{ core.Store }{}})), nil, "Config.Log")
		w.mustFail(errOf(core.New(core.Config{Namespace: "a/b"})), nil, "Config.Namespace")
		w.mustFail(errOf(core.New(core.Config{MaxStaleness: -1})), nil, "Config.MaxStaleness")
	})
}

func TestUnusableStoredBytesAreAMissAndAReport(t *testing.T) {
	for name, damage := range map[string]func([]byte) []byte{
		"truncated":    func(b []byte) []byte { return b[:len(b)-1] },
		"flipped":      func(b []byte) []byte { return append(slices.Clone(b[:len(b)-1]), b[len(b)-1]^1) },
		"foreign":      func([]byte) []byte { return []byte(`{"title":"x"}`) },
		"later format": func(b []byte) []byte { return append([]byte{b[0], 2}, b[2:]...) },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				c := w.process(noLocal).probe()
				w.reads(acme, c, "v1", core.FromProvider)
				w.editRecords(damage)
				w.reads(acme, c, "v1", core.FromProvider)
				w.reads(acme, c, "v1", core.FromStore)
				equal(w, "bad entries", c.Stats().BadEntries, 1)
			})
		})
	}
}

func TestOtherVersionOrCodecIsAMiss(t *testing.T) {
	inWorld(t, func(w *world) {
		for _, edit := range []func(*spec){
			func(*spec) {}, func(s *spec) { s.Version = "2" }, func(s *spec) { s.Codec = core.JSON[string]() },
		} {
			w.reads(acme, w.process().probe(edit), "v1", core.FromProvider)
			w.reads(acme, w.process().probe(edit), "v1", core.FromStore)
		}
	})
}

func TestStoredEntryKeepsTheTagsOfBothReleases(t *testing.T) {
	for _, tag := range []string{"old", "new"} {
		inWorld(t, func(w *world) {
			w.reads(acme, w.process().probe(with(versioned.On("old"))), "v1", core.FromProvider)
			p := w.process()
			c := p.probe(with(versioned.On("new")))
			w.reads(acme, c, "v1", core.FromStore)
			w.must(p.Invalidate(nobody, tag))
			w.reads(acme, c, "v1", core.FromProvider)
		})
	}
}

func TestLargeValuesAreCompressedAndOversizeOnesStayLocal(t *testing.T) {
	inWorld(t, func(w *world) {
		limited := func(cfg *core.Config) { cfg.MaxValueBytes = 100_000 }
		sized := func(_ context.Context, n int) (string, error) { return strings.Repeat("x", n), nil }
		here, there := w.process(limited).derive("album", sized), w.process(limited).derive("album", sized)
		large, oversize := strings.Repeat("x", 90_000), strings.Repeat("x", 110_000)
		w.is(lookup(acme, here, len(large)), large, core.FromProvider)
		w.is(lookup(acme, there, len(large)), large, core.FromStore)
		w.is(lookup(acme, here, len(oversize)), oversize, core.FromProvider)
		w.is(lookup(acme, here, len(oversize)), oversize, core.FromLocal)
		equal(w, "records", len(w.records), 1)
		for _, r := range w.records {
			equal(w, "compressed", len(r.value) < 1000, true)
		}

		w.reads(acme, there, "x", core.FromProvider)
		w.mustFail(here.Set(acme, 1, oversize), core.ErrTooLarge, "MaxValueBytes")
		w.reads(core.Strict(acme), there, "x", core.FromProvider)
	})
}

func TestOversizeKeyIsRefused(t *testing.T) {
	inWorld(t, func(w *world) {
		c, err := core.Define(w.process().Hub, constant[string](1))
		w.must(err)
		key := strings.Repeat("k", core.MaxKeyBytes)
		w.mustFail(errOf(c.Get(nobody, key)), core.ErrTooLarge, "65536")
		w.mustFail(c.Set(nobody, key, 1), core.ErrTooLarge)
	})
}

func TestLocalOnlyCacheSkipsTheStoreButNotTheLog(t *testing.T) {
	inWorld(t, func(w *world) {
		localOnly := func(s *spec) { s.LocalOnly = true }
		p := w.process()
		here, there := p.probe(localOnly), w.process().probe(localOnly)
		w.reads(acme, there, "v1", core.FromProvider)
		w.must(here.Set(acme, 1, "set"))
		w.reads(acme, here, "set", core.FromLocal)
		w.reads(core.Strict(acme), there, "v1", core.FromProvider)
		equal(w, "calls to the store", p.toData.calls.Load(), 0)
	})
}

func TestCloneKeepsCallersFromChangingTheCachedValue(t *testing.T) {
	inWorld(t, func(w *world) {
		s := constant[core.NoKey]([]int{0})
		s.Clone = slices.Clone
		v, err := core.DefineValue(w.process().Hub, s)
		w.must(err)
		given := []int{1}
		w.must(v.Set(nobody, given))
		given[0] = 2
		for range 2 {
			got, err := v.Get(nobody)
			w.must(err)
			equal(w, "value", got[0], 1)
			got[0] = 3
		}
	})
}

func TestPeekNeverLoads(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.process().probe()
		_, _, err := c.Peek(acme, 1)
		w.mustFail(err, core.ErrNotFound)
		w.must(w.process().probe().SetWith(acme, 1, "set", core.EntryOptions{TTL: time.Minute, Tags: []string{"artist"}}))
		pass(time.Second)
		value, info, err := c.Peek(acme, 1)
		equal(w, "info", w.is(reply{value, info, err}, "set", core.FromStore), core.Info{Source: core.FromStore, Age: time.Second, ExpiresIn: 59 * time.Second})
		w.must(c.Hub().Invalidate(nobody, "artist"))
		_, _, err = c.Peek(acme, 1)
		w.mustFail(err, core.ErrNotFound)
		equal(w, "loads", c.loads.Load(), 0)
	})
}

func TestInspectSaysWhichChangeMadeAnEntryStale(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		w.reads(acme, p.probe(with(versioned.On("album", "artist"))), "v1", core.FromProvider)
		w.must(w.process().Invalidate(nobody, "artist"))
		held, err := p.Inspect(acme, "album", "1")
		w.must(err)
		for _, e := range []*core.HeldEntry{held.Local, held.Store} {
			equal(w, "entry", fmt.Sprint(string(e.Value), e.Changed), `"v1"[artist (tenant acme)]`)
		}
		held, err = p.Inspect(globex, "album", "1")
		w.must(err)
		equal(w, "another tenant's", held, core.Inspection{})
		w.mustFail(errOf(p.Inspect(acme, "album", "one")), nil, "type int")
		w.mustFail(errOf(p.Inspect(acme, "nothing", "1")), nil, `"nothing"`)
	})
}

func TestCountersTellHowReadsWereAnswered(t *testing.T) {
	inWorld(t, func(w *world) {
		w.reads(acme, w.process().probe(), "v1", core.FromProvider)
		p := w.process()
		c := p.probe()
		for _, key := range []int{1, 1, 1, 2} {
			w.must(lookup(acme, c, key).err)
		}
		c.fail.Store(&errDown)
		w.mustFail(lookup(acme, c, 3).err, errDown)
		equal(w, "stats", p.Stats().Caches[0], core.CacheStats{
			Name: "album", Scope: core.PerTenant, LocalHits: 2, StoreHits: 1, Misses: 2, Loads: 2, LoadErrors: 1,
		})
	})
}

func TestSweepFreesExpiredAndInvalidatedEntries(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		brief, lasting := p.probe(with(ttl.For(time.Second))), p.probe(named("lasting"))
		w.must(errOf(brief.GetMany(acme, []int{1, 2})))
		w.must(errOf(lasting.GetMany(acme, []int{1, 2})))
		w.must(lasting.Invalidate(acme, 2))
		pass(time.Minute)
		equal(w, "entries", len(slices.Collect(p.Config().Local.(core.Lister).Items())), 1)
		w.reads(acme, lasting, "v1", core.FromLocal)
	})
}

func eachLocal(t *testing.T, test func(t *testing.T, hub *core.Hub)) {
	for name, local := range map[string]core.Local{
		"ristretto": must(ristrettocache.New(ristrettocache.Options{})),
		"otter":     must(ottercache.New(ottercache.Options{})),
		"lru":       must(lrucache.New(lrucache.Options{})),
		"none":      nil,
	} {
		t.Run(name, func(t *testing.T) {
			hub := must(core.New(core.Config{Local: local}))
			defer hub.Close()
			test(t, hub)
		})
	}
}

func TestHitAllocatesNothing(t *testing.T) {
	eachLocal(t, func(t *testing.T, hub *core.Hub) {
		s := constant[string]("value")
		s.Scope, s.Strategies = core.PerTenantUser, []core.Strategy{ttl.Sliding(time.Hour), versioned.On("album")}
		c := must(core.Define(hub, s))
		length := core.Project(c, func(value string, _ func(string) string) int { return len(value) })
		if allocs := testing.AllocsPerRun(1000, func() { must(c.Get(acme, "key")); must(length.Get(acme, "key")) }); allocs != 0 {
			t.Errorf("a hit allocates %v times", allocs)
		}
	})
}

func TestHubLetsGoOfAPopularValueThatItsLocalDropped(t *testing.T) {
	eachLocal(t, func(t *testing.T, hub *core.Hub) {
		c := must(core.Define(hub, constant[int, *[64]int](nil)))
		check(c.Set(nobody, 1, new([64]int)))
		for range 1000 {
			must(c.Get(nobody, 1))
		}
		old := weak.Make(must(c.Get(nobody, 1)))
		check(c.Set(nobody, 1, nil))
		// A Local may take a few more writes to finish with what it replaced.
		for round := 0; old.Value() != nil; round++ {
			if round == 50 {
				t.Fatal("the replaced value is still held")
			}
			check(c.Set(nobody, 2+round, nil))
			runtime.GC()
		}
		runtime.KeepAlive(c)
	})
}
