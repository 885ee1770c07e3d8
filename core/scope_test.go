package core_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/versioned"
)

func scoped(kind core.ScopeKind, family string) func(*spec) {
	return func(s *spec) { s.Name, s.Scope, s.Family = fmt.Sprint(kind, family), kind, family }
}

func TestCallWithoutTheScopeThatItsCacheNeedsIsAnError(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		onlyTenant, onlyUser := core.WithScope(nobody, core.Scope{Tenant: "acme"}), core.WithScope(nobody, core.Scope{User: "ann"})
		member := p.probe(scoped(core.PerTenantUser, ""))
		for _, c := range []struct {
			*probe
			ctx     context.Context
			missing string
		}{
			{p.probe(scoped(core.PerTenant, "")), onlyUser, "no Tenant"},
			{p.probe(scoped(core.PerUser, "")), onlyTenant, "no User"},
			{member, onlyTenant, "no User"},
			{member, onlyUser, "no Tenant"},
			{p.probe(scoped(core.PerTenant, "dev")), acme, `no Tenant of family "dev"`},
		} {
			w.mustFail(lookup(c.ctx, c, 1).err, core.ErrNoScope, c.Name(), c.missing)
			w.mustFail(lookup(core.Bypass(c.ctx), c, 1).err, core.ErrNoScope)
			w.mustFail(c.Set(c.ctx, 1, "x"), core.ErrNoScope)
			w.mustFail(c.Invalidate(c.ctx, 1), core.ErrNoScope)
			equal(w, "loads", c.loads.Load(), 0)
		}
		w.mustFail(p.InvalidateScope(acme, core.Scope{}), nil, "InvalidateAll")
		w.mustFail(p.InvalidateTenant(acme, "", "album"), core.ErrNoScope)
	})
}

func TestProviderSeesOnlyTheScopeThatItsCacheDeclared(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		ctx := core.WithScope(acme, core.Scope{Family: "dev", Tenant: "d1", User: "dee"})
		show := func(ctx context.Context, _ int) (string, error) {
			return fmt.Sprint(core.ScopeOf(ctx), core.FamilyScopeOf(ctx, "dev")), nil
		}
		w.reads(ctx, p.derive("", show, scoped(core.Global, "")), "{  } {  dev}", 0)
		w.reads(ctx, p.derive("", show, scoped(core.PerTenant, "")), "{acme  } {  dev}", 0)
		w.reads(ctx, p.derive("", show, scoped(core.PerUser, "")), "{ ann } {  dev}", 0)
		w.reads(ctx, p.derive("", show, scoped(core.PerTenantUser, "dev")), "{  } {d1 dee dev}", 0)

		leaky := p.derive("leaky", p.probe().Get, func(s *spec) { s.Scope = core.Global })
		w.mustFail(lookup(ctx, leaky, 1).err, core.ErrNoScope, `provider of "leaky"`)
	})
}

func TestEachInvalidationReachesExactlyItsScopes(t *testing.T) {
	entries := []struct {
		name  string
		kind  core.ScopeKind
		scope core.Scope
	}{
		{"app", core.Global, core.Scope{}},
		{"acme", core.PerTenant, core.Scope{Tenant: "acme"}},
		{"globex", core.PerTenant, core.Scope{Tenant: "globex"}},
		{"ann", core.PerUser, core.Scope{User: "ann"}},
		{"acme/ann", core.PerTenantUser, core.Scope{Tenant: "acme", User: "ann"}},
		{"acme/bob", core.PerTenantUser, core.Scope{Tenant: "acme", User: "bob"}},
		{"globex/ann", core.PerTenantUser, core.Scope{Tenant: "globex", User: "ann"}},
		{"dev:acme/ann", core.PerTenantUser, core.Scope{Tenant: "acme", User: "ann", Family: "dev"}},
	}
	type caches map[string]*probe
	ofScope := func(scope core.Scope) func(process, caches) error {
		return func(p process, _ caches) error { return p.InvalidateScope(globex, scope) }
	}
	for want, change := range map[string]func(process, caches) error{
		"[acme acme/ann acme/bob]":  ofScope(core.Scope{Tenant: "acme"}),
		"[ann acme/ann globex/ann]": ofScope(core.Scope{User: "ann"}),
		"[acme/ann]":                ofScope(core.Scope{Tenant: "acme", User: "ann"}),
		"[dev:acme/ann]":            ofScope(core.Scope{Tenant: "acme", Family: "dev"}),
		"[acme/ann acme/bob]":       func(_ process, c caches) error { return c["PerTenantUser"].InvalidateTenant(nobody, "acme") },
		"[globex]":                  func(_ process, c caches) error { return c["PerTenant"].Invalidate(globex, 1) },
		"[acme globex]":             func(_ process, c caches) error { return c["PerTenant"].InvalidateAll(globex) },
		"[app globex ann globex/ann dev:acme/ann]": func(p process, _ caches) error {
			return p.InvalidateTenant(acme, "globex", "album")
		},
		"[app acme globex ann acme/ann acme/bob globex/ann dev:acme/ann]": func(p process, _ caches) error {
			return p.Invalidate(acme, "album")
		},
		"[]": func(p process, _ caches) error {
			return p.Invalidate(acme, "@cache/PerTenant", "@tenant/:acme", "PerTenant", "acme")
		},
	} {
		// An entry's tags are rebuilt one way in the Local, and another from the store.
		for _, edits := range [][]func(*core.Config){nil, {noLocal}} {
			inWorld(t, func(w *world) {
				p, defined := w.process(edits...), caches{}
				loaded := func() (names []string) {
					for _, e := range entries {
						id := fmt.Sprint(e.kind, e.scope.Family)
						if defined[id] == nil {
							defined[id] = p.probe(scoped(e.kind, e.scope.Family), with(versioned.On("album")))
						}
						if w.reads(core.WithScope(nobody, e.scope), defined[id], "v1", 0).Source == core.FromProvider {
							names = append(names, e.name)
						}
					}
					return names
				}
				equal(w, "distinct entries", len(loaded()), len(entries))
				w.must(change(p, defined))
				equal(w, "reloaded", fmt.Sprint(loaded()), want)
			})
		}
	}
}
