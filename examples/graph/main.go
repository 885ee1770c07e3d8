// Command graph shows the normalizing GraphQL client: a mutation updates a list
// that it never mentions, and an invalidation makes the list load again.
package main

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql/gqlclient"
	"github.com/freshet-go/freshet/internal/gqltest"
	"github.com/freshet-go/freshet/strategies/graph"
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	shop := gqltest.New() // stands in for your GraphQL server
	server := httptest.NewServer(shop)
	defer server.Close()
	hub, err := core.New(core.Config{})
	if err != nil {
		return err
	}
	defer hub.Close()
	client, err := newClient(hub, server.URL, gqltest.SDL)
	if err != nil {
		return err
	}

	type list struct{ Albums []struct{ Name string } }
	show := func(when string) error {
		got, err := gqlclient.Decode[list](client.Do(ctx, graph.Request{Query: `{ albums(limit: 2) { name } }`}))
		fmt.Printf("%-22s %v, server calls: %d\n", when, got.Albums, shop.Calls())
		return err
	}
	if err := show("first read:"); err != nil {
		return err
	}

	_, err = client.Do(ctx, graph.Request{
		Query:     `mutation($name: String!) { renameAlbum(id: 1, name: $name) { name } }`,
		Variables: graph.Vars{"name": "Blue"},
	})
	if err != nil {
		return err
	}
	if err := show("after a mutation:"); err != nil {
		return err
	}

	shop.Do(`mutation { renameAlbum(id: 2, name: "Horses") { id } }`, nil) // behind the client's back
	if err := hub.Invalidate(ctx, "Album:2"); err != nil {
		return err
	}
	return show("after an invalidation:")
}

func newClient(hub *core.Hub, endpoint, sdl string) (*gqlclient.Client, error) {
	schema, err := graph.NewSchema(sdl, graph.Policies{})
	if err != nil {
		return nil, err
	}
	cache, err := graph.Define(hub, graph.Spec{Name: "shop", Scope: core.Global, Schema: schema})
	if err != nil {
		return nil, err
	}
	return gqlclient.New(endpoint, cache, gqlclient.Options{})
}
