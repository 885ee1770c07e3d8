package gqlgencache_test

import (
	"fmt"

	"github.com/99designs/gqlgen/graphql/handler"
	"github.com/99designs/gqlgen/graphql/handler/transport"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql"
	"github.com/freshet-go/freshet/graphql/gqlgencache"
	"github.com/freshet-go/freshet/internal/gqltest"
)

func Example() {
	hub, err := core.New(core.Config{})
	if err != nil {
		panic(err)
	}
	defer hub.Close()
	schema := gqltest.NewExecutableSchema(gqltest.Config{})
	server := handler.New(schema)
	server.AddTransport(transport.POST{})

	cache, err := graphql.New(hub, graphql.Options{Schema: gqlgencache.SDL(schema)})
	if err != nil {
		panic(err)
	}
	server.Use(gqlgencache.New(cache))

	fmt.Println(ask(server, `{ __typename }`, ""))
	// Output: {"data":{"__typename":"Query"}}
}
