package core_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/ttl"
)

func TestDerivedValueOfAnOldAndAReloadedEntryIsCached(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		inner := p.probe()
		outer := p.derive("outer", func(ctx context.Context, _ int) (string, error) {
			values, err := inner.GetMany(ctx, []int{1, 2})
			return values[1] + values[2], err
		})
		w.reads(acme, outer, "v1v1", core.FromProvider)
		w.write()
		w.must(inner.Invalidate(acme, 2))
		w.reads(acme, outer, "v1v2", core.FromProvider)
		w.reads(acme, outer, "v1v2", core.FromLocal)
	})
}

func TestStrictReaderWhoJoinsADerivedLoadGetsStrictInnerValues(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		inner, elsewhere := p.probe(), w.process().probe()
		var held gate
		outer := p.derive("outer", func(ctx context.Context, key int) (string, error) {
			defer held.pass()
			return inner.Get(ctx, key)
		})
		w.reads(acme, inner, "v1", core.FromProvider)
		w.write()
		w.must(elsewhere.Invalidate(acme, 1))
		release := held.arm()
		bounded, strict := begin(acme, outer), begin(core.Strict(acme), outer)
		release()
		w.is(<-bounded, "v1", core.FromProvider)
		w.is(<-strict, "v2", core.FromProvider)
	})
}

func TestDerivedValueEndsWithItsEarliestInput(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		inner := p.probe(with(ttl.For(time.Minute)))
		outer := p.derive("outer", inner.Get, with(ttl.Sliding(time.Hour)))
		w.reads(acme, inner, "v1", core.FromProvider)
		pass(40 * time.Second)
		equal(w, "lifetime", w.reads(acme, outer, "v1", core.FromProvider).ExpiresIn, 20*time.Second)
		w.write()
		pass(19 * time.Second)
		w.reads(acme, outer, "v1", core.FromLocal)
		pass(time.Second)
		w.reads(acme, outer, "v2", core.FromProvider)
	})
}

func TestFallbackIsCachedForAnAbsenceButNotForAFailure(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		inner := p.probe()
		outer := p.derive("outer", func(ctx context.Context, key int) (string, error) {
			if value, err := inner.Get(ctx, key); err == nil {
				return value, nil
			}
			return "fallback", nil
		})
		inner.fail.Store(&errDown)
		w.reads(acme, outer, "fallback", core.FromProvider)
		inner.fail.Store(&core.ErrNotFound)
		w.reads(acme, outer, "fallback", core.FromProvider)
		w.reads(acme, outer, "fallback", core.FromLocal)
		inner.fail.Store(nil)
		w.must(inner.Invalidate(acme, 1))
		w.reads(acme, outer, "v1", core.FromProvider)
	})
}

func TestValueFromAnotherHubLastsNoLongerThanThatHubsBound(t *testing.T) {
	inWorld(t, func(w *world) {
		other, err := core.New(core.Config{})
		w.must(err)
		defer other.Close()
		inner := process{other, &link{w: w}}.probe()
		outer := w.process().derive("outer", inner.Get)
		w.reads(acme, outer, "v1", core.FromProvider)
		w.reads(acme, outer, "v1", core.FromLocal)
		w.write()
		w.must(inner.Invalidate(acme, 1))
		w.reads(core.Strict(acme), outer, "v2", core.FromProvider)
		w.write()
		w.must(inner.Invalidate(acme, 1))
		pass(bound)
		w.reads(acme, outer, "v3", core.FromProvider)
	})
}

func TestValueFromAValidatedCacheLastsNoLongerThanItsCheck(t *testing.T) {
	for _, every := range []time.Duration{0, time.Minute} {
		inWorld(t, func(w *world) {
			p := w.process()
			inner := p.probe(with(core.StrategyFunc(func(plan *core.Plan) error {
				plan.CheckEvery = every
				plan.Hooks = append(plan.Hooks, core.StampHook[int](func(context.Context, []int) (map[int]string, error) {
					return map[int]string{1: w.current()}, nil
				}))
				return nil
			})))
			outer := p.derive("outer", inner.Get)
			w.reads(acme, outer, "v1", core.FromProvider)
			w.write()
			w.reads(core.Strict(acme), outer, "v2", core.FromProvider)
			w.write()
			pass(every)
			w.reads(acme, outer, "v3", core.FromProvider)
		})
	}
}

func TestInheritedTagsKeepTheirScope(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		inner := p.probe()
		outer := p.derive("outer", func(ctx context.Context, key int) (string, error) {
			return inner.Get(core.WithScope(ctx, core.Scope{Tenant: "acme"}), key)
		}, func(s *spec) { s.Scope = core.Global })
		w.reads(globex, outer, "v1", core.FromProvider)
		w.must(inner.Invalidate(globex, 1))
		w.reads(nobody, outer, "v1", core.FromLocal)
		w.must(p.InvalidateScope(nobody, core.Scope{Tenant: "acme"}))
		w.reads(nobody, outer, "v1", core.FromProvider)
	})
}

func TestTooManyTagsCollapseAndNoneIsDropped(t *testing.T) {
	for form, survivesOthers := range map[string]bool{"album:%d": true, "domain%d": false} {
		inWorld(t, func(w *world) {
			p := w.process(func(cfg *core.Config) { cfg.MaxTags = 8 })
			c := p.derive("list", func(ctx context.Context, _ int) (string, error) {
				for i := range 50 {
					core.DependOn(ctx, fmt.Sprintf(form, i))
				}
				return "list", nil
			})
			w.reads(acme, c, "list", core.FromProvider)
			for i := range 50 {
				w.must(p.Invalidate(nobody, fmt.Sprintf(form, i)))
				w.reads(acme, c, "list", core.FromProvider)
			}
			held, err := p.Inspect(acme, "list", "1")
			w.must(errors.Join(err, p.Invalidate(nobody, "other")))
			equal(w, "tags, with the key's and the tenant's", len(held.Store.Tags), 3)
			equal(w, "survives an unrelated change", lookup(acme, c, 1).info.Source == core.FromLocal, survivesOthers)
		})
	}
}

func TestRowsAndDomainsReachWhatTheyShould(t *testing.T) {
	for change, want := range map[string]string{"album": "domain row any ", "album:3": "row any ", "album:003": "row any ", "album:4": "any ", "albums": ""} {
		inWorld(t, func(w *world) {
			p := w.process()
			var reloaded string
			var caches []lookuper
			for _, d := range []struct {
				name, tag string
				depend    func(context.Context, ...string)
			}{{"domain", "album", core.DependOn}, {"row", "album:3", core.DependOn}, {"any", "album", core.DependOnAnyRow}} {
				caches = append(caches, p.derive(d.name, func(ctx context.Context, _ int) (string, error) {
					d.depend(ctx, d.tag)
					reloaded += d.name + " "
					return "", nil
				}))
			}
			for range 2 {
				reloaded = ""
				for _, c := range caches {
					w.reads(acme, c, "", 0)
				}
				w.must(p.Invalidate(nobody, change))
			}
			equal(w, "reloaded by "+change, reloaded, want)
		})
	}
}
