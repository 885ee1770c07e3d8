package graphql_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql"
	"github.com/freshet-go/freshet/internal/gqltest"
)

func Example() {
	hub, err := core.New(core.Config{})
	if err != nil {
		panic(err)
	}
	defer hub.Close()
	server, sdl, mux := gqltest.New(), gqltest.SDL, http.NewServeMux()

	cache, err := graphql.New(hub, graphql.Options{Schema: sdl})
	if err != nil {
		panic(err)
	}
	mux.Handle("/graphql", cache.Handler(server))

	for _, q := range []string{album, album, rename, album} {
		a := serve(mux, query(q))
		fmt.Println(a.isHit(), a.text())
	}
	// Output:
	// false {"data":{"album":{"name":"Album 1"}}}
	// true {"data":{"album":{"name":"Album 1"}}}
	// false {"data":{"renameAlbum":{"id":"1"}}}
	// false {"data":{"album":{"name":"New"}}}
}

func ExampleTypePolicy() {
	hub, err := core.New(core.Config{})
	if err != nil {
		panic(err)
	}
	defer hub.Close()

	cache, err := graphql.New(hub, graphql.Options{
		Schema: gqltest.SDL,
		Types: map[string]graphql.TypePolicy{
			"Album": {Domain: "record"},
			"Mutation": {Fields: map[string]graphql.FieldPolicy{
				"deleteAlbum": {Tags: []string{"record"}},
			}},
		},
	})
	if err != nil {
		panic(err)
	}
	handler := cache.Handler(gqltest.New())
	serve(handler, query(album))
	serve(handler, query(artist))
	serve(handler, query(`mutation { deleteAlbum(id: 1) }`))
	fmt.Println(serve(handler, query(album)).isHit(), serve(handler, query(artist)).isHit())
	// Output: false true
}

func ExampleCache_Register() {
	hub, err := core.New(core.Config{})
	if err != nil {
		panic(err)
	}
	defer hub.Close()
	cache, err := graphql.New(hub, graphql.Options{Schema: gqltest.SDL})
	if err != nil {
		panic(err)
	}
	titles := map[string]string{"1": "Kind of Blue"}

	err = cache.Register(graphql.Operation{
		Name:     "Title",
		Document: `query Title($id: ID!) { album(id: $id) { name } }`,
		Scope:    core.Global,
		Domains:  []string{"album"},
		Build: func(_ context.Context, args graphql.Args) (json.RawMessage, error) {
			v, err := graphql.Variables[struct{ ID string }](args)
			title, ok := titles[v.ID]
			if err != nil || !ok {
				return nil, core.ErrNotFound // the server answers
			}
			return json.Marshal(map[string]any{"album": map[string]string{"name": title}})
		},
	})
	if err != nil {
		panic(err)
	}
	for _, variables := range []string{`{"id":1}`, `{"id":2}`} {
		fmt.Println(serve(cache.Handler(gqltest.New()), queryWith(`query Title($id:ID!){album(id:$id){name}}`, variables)).text())
	}
	// Output:
	// {"data":{"album":{"name":"Kind of Blue"}}}
	// {"data":{"album":{"name":"Album 2"}}}
}
