package graph_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/freshet-go/freshet/strategies/graph"
)

const musicSDL = `
type Album { id: ID!  title: String! }
type Track { albumId: ID!  number: Int! }
type Query { album(id: ID!): Album  albums(offset: Int = 0, limit: Int = 20): [Album!]!  albumCount: Int! }`

func Example() {
	schema := must(graph.NewSchema(musicSDL, graph.Policies{}))
	g := must(graph.New(schema, graph.Options{}))

	list := must(schema.Query(graph.Request{Query: `{ albums { id title } }`}))
	if err := g.Write(list, []byte(`{"albums": [{"id": "1", "title": "Blue"}]}`)); err != nil {
		log.Fatal(err)
	}

	id := graph.ID{Type: "Album", Key: "1"}
	title := must(schema.Fragment(id, graph.Request{Query: `fragment T on Album { title }`}))
	if err := g.Write(title, []byte(`{"title": "Kind of Blue"}`)); err != nil {
		log.Fatal(err)
	}

	fmt.Printf("%s\n", must(g.Read(list)))
	fmt.Println(g.Snapshot().Root().Field("albums").Index(0).Field("title").Text())
	// Output:
	// {"albums":[{"id":"1","title":"Kind of Blue"}]}
	// Kind of Blue
}

func ExamplePolicies() {
	policies := graph.Policies{
		TTL: 10 * time.Minute,
		Types: map[string]graph.TypePolicy{
			"Album": {Domain: "album"},
			"Track": {Keys: []string{"albumId", "number"}},
			"Query": {Fields: map[string]graph.FieldPolicy{
				"album":      {Lookup: []string{"id"}},
				"albums":     {Paging: graph.OffsetPaging("offset", "limit")},
				"albumCount": {Tags: []string{"album"}},
			}},
		},
	}
	schema := must(graph.NewSchema(musicSDL, policies))
	g := must(graph.New(schema, graph.Options{}))
	page := must(schema.Query(graph.Request{Query: `{ albums(limit: 2) { id title } }`}))
	if err := g.Write(page, []byte(`{"albums": [{"id": "1", "title": "Blue"}, {"id": "2", "title": "Horses"}]}`)); err != nil {
		log.Fatal(err)
	}

	neverFetched := must(schema.Query(graph.Request{Query: `{ album(id: 1) { title } albums(offset: 1, limit: 1) { title } }`}))
	fmt.Printf("%s\n", must(g.Read(neverFetched)))
	// Output: {"album":{"title":"Blue"},"albums":[{"title":"Horses"}]}
}

func ExampleGraph_Optimistic() {
	schema := must(graph.NewSchema(musicSDL, graph.Policies{}))
	g := must(graph.New(schema, graph.Options{}))
	title := must(schema.Fragment(graph.ID{Type: "Album", Key: "1"}, graph.Request{Query: `fragment T on Album { title }`}))

	layer := must(g.Optimistic(func(tx *graph.Tx) error {
		return tx.Write(title, []byte(`{"title": "Blue"}`))
	}))
	for data, err := range g.Watch(context.Background(), title) {
		if err != nil {
			fmt.Println(err)
			break
		}
		fmt.Printf("%s\n", data)
		layer.Rollback()
	}
	// Output:
	// {"title":"Blue"}
	// graph: incomplete read: missing Album:1
}
