// Package tenant knows which shops exist, and gives each request its scope.
package tenant

import (
	"context"
	_ "embed"
	"fmt"
	"net/http"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/accessor"
	"github.com/freshet-go/freshet/core/corefx"
	"github.com/freshet-go/freshet/examples/shop/internal/database"
	"github.com/freshet-go/freshet/examples/shop/internal/web"
	"github.com/freshet-go/freshet/strategies/ttl"
	"github.com/freshet-go/freshet/strategies/versioned"
)

// Module provides the [Directory] and the [Router].
var Module = fx.Module("tenant",
	corefx.Value[cache](spec),
	corefx.Accessor[cache](accessor.ListBy(func(t Tenant) string { return t.ID })),
	corefx.Warmup(warmUp),
	fx.Provide(newRouter),
)

// A Tenant is one shop.
type Tenant struct {
	ID   string `json:"id"`
	Name string `json:"name"`
}

// A Directory reads the list of all tenants.
type Directory = *accessor.Reader[accessor.List[string, Tenant]]

type cache struct{ *core.Value[[]Tenant] }

//go:embed sql/tenants.sql
var tenantsSQL string

func spec(db *database.DB) core.Spec[core.NoKey, []Tenant] {
	return core.Spec[core.NoKey, []Tenant]{
		Name:  "tenants",
		Scope: core.Global,
		Provider: core.ValueFunc[[]Tenant](func(ctx context.Context) ([]Tenant, error) {
			return database.Select(ctx, db, func(t *Tenant) []any { return []any{&t.ID, &t.Name} }, tenantsSQL)
		}),
		Strategies: []core.Strategy{ttl.For(ttl.Short), versioned.On("tenant")},
	}
}

// warmUp comes first and must succeed, since every request reads the directory.
func warmUp(tenants Directory) corefx.Task {
	return corefx.Task{Name: "tenants", Priority: -1, Run: func(ctx context.Context) error {
		_, err := tenants.Get(ctx)
		return err
	}}
}

// ID returns the tenant that ctx is scoped to.
func ID(ctx context.Context) string { return core.ScopeOf(ctx).Tenant }

// A Router serves routes under /shops/{tenant}.
type Router struct {
	mux     *http.ServeMux
	tenants Directory
}

func newRouter(mux *http.ServeMux, tenants Directory) Router {
	mux.Handle("GET /shops", web.JSON(func(r *http.Request) ([]Tenant, error) {
		list, err := tenants.Get(r.Context())
		return list.All(), err
	}))
	return Router{mux, tenants}
}

// Handle adds a route whose requests are scoped to their tenant and user. The X-User
// header stands in for authentication: a real service would verify a credential here.
func (router Router) Handle(method, path string, next http.Handler) {
	router.mux.HandleFunc(method+" /shops/{tenant}"+path, func(w http.ResponseWriter, r *http.Request) {
		scope := core.Scope{Tenant: r.PathValue("tenant"), User: r.Header.Get("X-User")}
		if err := router.check(r.Context(), scope); err != nil {
			web.Fail(w, r, err)
			return
		}
		next.ServeHTTP(w, r.WithContext(core.WithScope(r.Context(), scope)))
	})
}

func (router Router) check(ctx context.Context, scope core.Scope) error {
	list, err := router.tenants.Get(ctx)
	switch {
	case err != nil:
		return err
	case !list.Has(scope.Tenant):
		return fmt.Errorf("no such shop: %w", core.ErrNotFound)
	case scope.User != "":
		return web.CheckText("X-User header", scope.User)
	}
	return nil
}
