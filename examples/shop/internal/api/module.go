// Package api is the catalogue in GraphQL: a gqlgen server behind the response cache.
package api

import (
	_ "embed"
	"net/http"

	"github.com/99designs/gqlgen/graphql/handler"
	"github.com/99designs/gqlgen/graphql/handler/extension"
	"github.com/99designs/gqlgen/graphql/handler/transport"
	"go.uber.org/fx"

	"github.com/freshet-go/freshet/examples/shop/internal/catalog"
	"github.com/freshet-go/freshet/examples/shop/internal/tenant"
	"github.com/freshet-go/freshet/graphql"
	"github.com/freshet-go/freshet/graphql/graphqlfx"
)

//go:embed schema.graphqls
var schema string

// Module serves /shops/{tenant}/graphql. The resolvers read the catalogue's caches,
// so a response goes stale with whatever it was made from.
var Module = fx.Module("api",
	graphqlfx.Module(graphql.Options{
		Schema: schema,
		Types:  map[string]graphql.TypePolicy{"Album": {Domain: "album"}},
	}),
	graphqlfx.Operation(tracklist),
	fx.Invoke(routes),
)

func routes(router tenant.Router, cache *graphql.Cache, albums *catalog.Service) {
	server := handler.New(NewExecutableSchema(Config{Resolvers: resolver{albums}}))
	server.AddTransport(transport.GET{})
	server.AddTransport(transport.POST{})
	server.Use(extension.Introspection{})

	cached := cache.Handler(server)
	router.Handle(http.MethodGet, "/graphql", cached)
	router.Handle(http.MethodPost, "/graphql", cached)
}
