// Package gqlclientfx wires the normalizing GraphQL client into an fx application.
package gqlclientfx

import (
	genqlient "github.com/Khan/genqlient/graphql"
	"go.uber.org/fx"

	"github.com/freshet-go/freshet/graphql/gqlclient"
	"github.com/freshet-go/freshet/strategies/graph"
)

// Module provides a *gqlclient.Client, also as genqlient's Client, on the
// application's *graph.Cache. It supplies opts, so fx.Decorate can add what needs
// other services, such as an HTTP client.
func Module(endpoint string, opts gqlclient.Options) fx.Option {
	newClient := func(cache *graph.Cache, opts gqlclient.Options) (*gqlclient.Client, error) {
		return gqlclient.New(endpoint, cache, opts)
	}
	return fx.Module("gqlclient", fx.Supply(opts),
		fx.Provide(fx.Annotate(newClient, fx.As(fx.Self()), fx.As(new(genqlient.Client)))))
}
