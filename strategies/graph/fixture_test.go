package graph_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/strategies/graph"
)

const sdl = `
scalar JSON
enum Order { OLD NEW }
directive @upper on FIELD
interface Node { id: ID }
type Album implements Node {
	id: ID  title: String  year: Int  rating: Float  live: Boolean  meta: JSON  grid: [[Int]]  code: String!
	artist: Artist  stats: Stats  labels: [Label]  cover(size: Int = 100, trace: String): String
}
type Artist implements Node { id: ID  name: String  stats: Stats  albums: [Album] }
type Stats { plays: Int  likes: Int  score(scale: Int): Int }
type Label { name: String  weight: Int  hot: Boolean }
type Track { disc: String  number: Int  title: String }
type Tour { id: Int!  city: String }
union Result = Album | Artist | Tour | Label
input Filter { order: Order = NEW  ids: [ID!]  min: Float  extra: JSON }
type Connection { total: Int  edges: [Edge]  nodes: [Album]  pageInfo: PageInfo }
type Edge { cursor: String  node: Album }
type PageInfo { startCursor: String  endCursor: String  hasPreviousPage: Boolean  hasNextPage: Boolean }
type Renamed { album: Album  query: Query }
type Query {
	album(id: ID!): Album  artist(id: ID!): Artist  node(id: ID!): Node  featured: Album  count: Int  stats: Stats
	albums(filter: Filter, offset: Int, limit: Int): [Album]
	feed(first: Int, after: String, last: Int, before: String): Connection
	search: [Result]  tracks: [Track]  track(disc: String, number: Int): Track
}
type Mutation { rename(id: ID!, title: String): Renamed }
`

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, part string) {
	t.Helper()
	if err == nil || !strings.HasPrefix(err.Error(), "graph: ") || !strings.Contains(err.Error(), part) {
		t.Fatalf("got the error %v, want one of this package with %q", err, part)
	}
}

func album(key any) graph.ID { return graph.ID{Type: "Album", Key: fmt.Sprint(key)} }

func typePolicy(name string, policy graph.TypePolicy) graph.Policies {
	return graph.Policies{Types: map[string]graph.TypePolicy{name: policy}}
}

func fieldPolicy(typeName, name string, policy graph.FieldPolicy) graph.Policies {
	return typePolicy(typeName, graph.TypePolicy{Fields: map[string]graph.FieldPolicy{name: policy}})
}

// A fixture is a graph with shorthands that fail the test.
type fixture struct {
	*graph.Graph
	t      testing.TB
	schema *graph.Schema
}

func newFixture(t testing.TB, policies graph.Policies, options graph.Options) fixture {
	schema := must(graph.NewSchema(sdl, policies))
	return fixture{must(graph.New(schema, options)), t, schema}
}

func plain(t testing.TB) fixture { return newFixture(t, graph.Policies{}, graph.Options{}) }

func (f fixture) query(text string) *graph.Query {
	return must(f.schema.Query(graph.Request{Query: text}))
}

func (f fixture) fragment(id graph.ID, fields string) *graph.Query {
	return must(f.schema.Fragment(id, graph.Request{Query: "fragment F on " + id.Type + " {" + fields + "}"}))
}

func (f fixture) write(query, data string) {
	f.t.Helper()
	check(f.t, f.Write(f.query(query), []byte(data)))
}

func (f fixture) retitle(key any, title string) func(*graph.Tx) error {
	q, data := f.fragment(album(key), "title"), fmt.Appendf(nil, `{"title":%q}`, title)
	return func(tx *graph.Tx) error { return tx.Write(q, data) }
}

func (f fixture) want(query, want string) {
	f.t.Helper()
	f.wantOf(f.query(query), want)
}

func (f fixture) wantOf(q *graph.Query, want string) {
	f.t.Helper()
	if got, err := f.Read(q); err != nil || string(got) != want {
		f.t.Fatalf("got %s, %v\nwant %s", got, err, want)
	}
}

func (f fixture) wantMissing(query, path string) {
	f.t.Helper()
	got, err := f.Read(f.query(query))
	if incomplete, ok := errors.AsType[*graph.IncompleteError](err); !ok || got != nil || incomplete.Missing[0].Path != path {
		f.t.Fatalf("got %s, %v\nwant %s to be missing", got, err, path)
	}
}

const (
	listQuery = `{albums{id title}}`
	listData  = `{"albums":[{"id":"1","title":"A"},{"id":"2","title":"B"}]}`
)
