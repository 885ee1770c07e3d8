package graph_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"testing"

	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/strategies/graph"
)

// github returns an empty graph for GitHub's schema, a query, and its response.
func github(t testing.TB) (fixture, *graph.Query, []byte) {
	dir := filepath.Join(testenv.Data(t), "graphql")
	read := func(name string) []byte { return must(os.ReadFile(filepath.Join(dir, name))) }
	schema := must(graph.NewSchema(string(read("schema.gql")), graph.Policies{}))
	f := fixture{must(graph.New(schema, graph.Options{})), t, schema}
	return f, f.query(string(read("operation.gql"))), read("response.json")
}

func TestARealResponseReadsBackAsItWasWritten(t *testing.T) {
	f, q, response := github(t)
	check(t, f.Write(q, response))
	var want bytes.Buffer
	check(t, json.Compact(&want, response))
	f.wantOf(q, want.String())
	if n := f.Snapshot().Len(); n != 885 {
		t.Fatalf("%d entities, want 885", n)
	}
}

func BenchmarkWrite(b *testing.B) {
	f, q, response := github(b)
	for b.Loop() {
		check(b, must(graph.New(f.schema, graph.Options{})).Write(q, response))
	}
}

func BenchmarkRepeatedRead(b *testing.B) {
	f, q, response := github(b)
	check(b, f.Write(q, response))
	for b.Loop() {
		must(f.Read(q))
	}
}

func BenchmarkEditAndRead(b *testing.B) {
	f, q, response := github(b)
	check(b, f.Write(q, response))
	title := f.fragment(graph.ID{Type: "Issue", Key: "MDU6SXNzdWU3OTAzNTkyMw=="}, "title")
	for i := 0; b.Loop(); i++ {
		check(b, f.Write(title, fmt.Appendf(nil, `{"title":"%d"}`, i)))
		must(f.Read(q))
	}
}

// BenchmarkEditAndNotify edits one entity and takes its observer's new result,
// while 1,000 other entities are observed.
func BenchmarkEditAndNotify(b *testing.B) {
	for _, entities := range []int{1_001, 100_100} {
		b.Run(fmt.Sprint(entities), func(b *testing.B) {
			f := newFixture(b, graph.Policies{}, graph.Options{MaxBytes: 1 << 30})
			data := []byte(`{"albums":[null`)
			for i := range entities {
				data = fmt.Appendf(data, `,{"id":"%d","title":""}`, i)
			}
			f.write(listQuery, string(data)+"]}")
			var next func() ([]byte, error, bool)
			for i := range 1_001 {
				var stop func()
				next, stop = iter.Pull2(f.Watch(b.Context(), f.fragment(album(i), "title")))
				b.Cleanup(stop)
				_, _, _ = next()
			}
			title := f.fragment(album(1_000), "title")
			for i := 0; b.Loop(); i++ {
				data = fmt.Appendf(data[:0], `{"title":"%d"}`, i)
				check(b, f.Write(title, data))
				if got, _, _ := next(); !bytes.Equal(got, data) {
					b.Fatalf("told %s, want %s", got, data)
				}
			}
		})
	}
}
