// Package service composes the shop from its modules.
package service

import (
	_ "embed"
	"io"
	"net"
	"net/http"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/examples/shop/internal/api"
	"github.com/freshet-go/freshet/examples/shop/internal/catalog"
	"github.com/freshet-go/freshet/examples/shop/internal/sales"
	"github.com/freshet-go/freshet/examples/shop/internal/staff"
	"github.com/freshet-go/freshet/examples/shop/internal/tenant"
	"github.com/freshet-go/freshet/examples/shop/internal/web"
	"github.com/freshet-go/freshet/observe/dashboard"
	"github.com/freshet-go/freshet/observe/dashboard/dashboardfx"
)

// Instance is one running copy of the shop, which serves HTTP on listener.
func Instance(backends Backends, listener net.Listener) fx.Option {
	return fx.Options(
		fx.NopLogger,
		fx.Provide(func() net.Listener { return listener }),
		backends.modules,

		tenant.Module,
		staff.Module,
		catalog.Module,
		sales.Module,
		api.Module,
		web.Module,
		dashboardfx.Module(dashboard.Options{ShowValues: true}),
		fx.Invoke(frontPage, mountDashboard),
	)
}

// mountDashboard leaves the page, which shows every tenant's values, off any address
// that other machines can reach.
func mountDashboard(mux *http.ServeMux, listener net.Listener, page *dashboard.Handler) {
	if address, ok := listener.Addr().(*net.TCPAddr); ok && address.IP.IsLoopback() {
		mux.Handle("GET /dashboard", page)
	}
}

//go:embed routes.txt
var routes string

func frontPage(mux *http.ServeMux) {
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, routes) })
}
