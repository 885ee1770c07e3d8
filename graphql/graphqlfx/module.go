// Package graphqlfx wires the GraphQL response cache into an fx application.
package graphqlfx

import (
	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql"
)

const operations = `group:"freshet.graphql.operations"`

// Module provides a *graphql.Cache on the application's *core.Hub. It supplies
// opts, so fx.Decorate can add what needs other services, such as hooks.
func Module(opts graphql.Options) fx.Option {
	return fx.Module("graphql", fx.Supply(opts), fx.Provide(fx.Annotate(newCache, fx.ParamTags("", "", operations))))
}

// Operation registers what a constructor returns: a graphql.Operation, and
// optionally an error. The constructor must not need the cache.
func Operation(constructor any) fx.Option {
	return fx.Provide(fx.Annotate(constructor, fx.ResultTags(operations)))
}

func newCache(hub *core.Hub, opts graphql.Options, ops []graphql.Operation) (*graphql.Cache, error) {
	cache, err := graphql.New(hub, opts)
	if err != nil {
		return nil, err
	}
	return cache, cache.Register(ops...)
}
