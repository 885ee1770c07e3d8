package graph_test

import (
	"os"
	"testing"

	"github.com/freshet-go/freshet/strategies/graph"
)

// The sample is a graph as format 1 saves it. It never changes, nor does its schema:
// a new format gets a sample of its own beside it.
const (
	graphSample = "testdata/graph-v1.bin"
	sampleSDL   = `scalar JSON
type Album { id: ID  title: String  meta: JSON  stats: Stats  tracks: [Track] }
type Track { disc: String  number: Int  album: Album }
type Stats { plays: Int  rating: Float  live: Boolean }
type Query { album(id: ID!): Album  albums(offset: Int, limit: Int): [Album] }`
)

func TestAGraphOfFormat1StillOpens(t *testing.T) {
	schema := must(graph.NewSchema(sampleSDL, graph.Policies{Types: map[string]graph.TypePolicy{
		"Track": {Keys: []string{"disc", "number"}},
		"Query": {Fields: map[string]graph.FieldPolicy{"albums": {Paging: graph.OffsetPaging("offset", "limit")}}},
	}}))
	f := fixture{must(graph.New(schema, graph.Options{})), t, schema}
	check(t, f.Restore(must(os.ReadFile(graphSample))))
	f.Collect()
	f.want(`{album(id:1){title meta stats{plays rating live} tracks{disc number album{id}}}}`,
		`{"album":{"title":"Blå","meta":{"a":[1e3]},"stats":{"plays":7,"rating":4.50,"live":false},"tracks":[{"disc":"a:b","number":1,"album":{"id":"1"}},null]}}`)
	f.want(`{albums(offset:0,limit:2){id}}`, `{"albums":[{"id":"1"},{"id":"2"}]}`) // saved as two pages
	f.wantOf(f.fragment(album(7), "title"), `{"title":"retained"}`)
}
