// Package graphfx wires a cache of normalized graphs into an fx application.
package graphfx

import (
	"go.uber.org/fx"

	"github.com/freshet-go/freshet/strategies/graph"
)

// Module provides a *graph.Cache on the application's *core.Hub. It supplies
// spec, so fx.Decorate can fill in what needs other services, such as the schema.
func Module(spec graph.Spec) fx.Option {
	return fx.Module("graph", fx.Supply(spec), fx.Provide(graph.Define))
}
