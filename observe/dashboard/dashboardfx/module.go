// Package dashboardfx provides the dashboard to an fx application.
package dashboardfx

import (
	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/observe/dashboard"
)

// Module provides the *[dashboard.Handler] of the application's hub, and mounts it
// nowhere. Where opts has no Source it takes the application's [dashboard.Source], if
// there is one: fx.Provide(pgdashboard.New) adds Postgres. It supplies opts, for
// fx.Decorate.
func Module(opts dashboard.Options) fx.Option {
	return fx.Module("dashboard", fx.Supply(opts), fx.Provide(newHandler))
}

type params struct {
	fx.In

	Hub     *core.Hub
	Options dashboard.Options
	Source  dashboard.Source `optional:"true"`
}

func newHandler(p params) (*dashboard.Handler, error) {
	if p.Options.Source == nil {
		p.Options.Source = p.Source
	}
	return dashboard.New(p.Hub, p.Options)
}
