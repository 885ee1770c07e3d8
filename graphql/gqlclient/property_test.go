package gqlclient_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/vektah/gqlparser/v2"
	"github.com/vektah/gqlparser/v2/ast"

	"github.com/freshet-go/freshet/graphql/gqlclient"
	"github.com/freshet-go/freshet/internal/gqltest"
	"github.com/freshet-go/freshet/strategies/graph"
)

var pagedPolicies = graph.Policies{Types: map[string]graph.TypePolicy{
	"Track": {Keys: []string{"albumId", "number"}},
	"Query": {Fields: map[string]graph.FieldPolicy{
		"album":      {Lookup: []string{"id"}},
		"artist":     {Lookup: []string{"id"}},
		"albums":     {Paging: graph.OffsetPaging("offset", "limit")},
		"albumPages": {Paging: graph.RelayPaging()},
	}},
}}

func TestEveryCompleteCachedReadEqualsTheServersAnswer(t *testing.T) {
	schema := gqlparser.MustLoadSchema(&ast.Source{Input: gqltest.SDL})
	var hits, unfetched int
	for seed := range uint64(8) {
		f := newFixture(t, []graph.Policies{{}, pagedPolicies}[seed%2])
		g := &generator{Rand: rand.New(rand.NewPCG(seed, 0)), schema: schema}
		requests, fetched := make([]graph.Request, 30), map[int]bool{}
		for i := range requests {
			requests[i] = g.request("query", func() string { return g.selection(schema.Query, 1+i%3) })
		}
		answers := map[int]string{}
		compare := func(i int, got []byte) {
			if answers[i] == "" {
				answers[i] = f.server.Do(requests[i].Query, requests[i].Variables)
			}
			if string(got) != answers[i] {
				t.Fatalf("seed %d: %+v\ngot  %s\nwant %s", seed, requests[i], got, answers[i])
			}
		}
		for range 80 {
			if g.IntN(5) == 0 {
				g.change(f)
				clear(answers)
			} else {
				i := g.IntN(len(requests))
				compare(i, must(f.Do(f.ctx, requests[i])))
				compare(i, must(f.Do(f.with(gqlclient.CacheOnly).ctx, requests[i])))
				fetched[i] = true
			}
			for i, req := range requests {
				got, err := f.Do(f.with(gqlclient.CacheOnly).ctx, req)
				if _, incomplete := errors.AsType[*graph.IncompleteError](err); incomplete {
					continue
				}
				compare(i, must(got, err))
				if hits++; !fetched[i] {
					unfetched++
				}
			}
		}
	}
	t.Logf("%d complete reads, %d of queries that were never sent", hits, unfetched)
	if hits < 4000 || unfetched < 200 {
		t.Fatal("too few reads were complete to prove anything")
	}
}

// change alters the server or the graph, and tells the cache no more than a
// careful application would.
func (g *generator) change(f fixture) {
	id, album, local := 1+g.IntN(8), g.schema.Types["Album"], must(f.cache.Graph(f.ctx))
	mutate := func(field string, result *ast.Definition, staleLists ...string) {
		ctx := gqlclient.WithEffects(f.ctx, graph.Effects{Update: func(tx *graph.Tx, _ []byte) error {
			for _, name := range staleLists {
				must(tx.EvictField(f.cache.Schema().Root(), name, nil))
			}
			return nil
		}})
		must(f.Do(ctx, g.request("mutation", func() string { return "{" + field + "{name ..." + g.selection(result, 2) + "}}" })))
	}
	name := g.pick(`"Album 1"`, `"Other"`, `"A \"2\""`)
	var err error
	switch g.IntN(8) {
	case 0, 1:
		mutate(fmt.Sprintf("renameAlbum(id:%d name:%s)", id, name), album, "albums", "search")
	case 2:
		mutate(fmt.Sprintf("renameArtist(id:%d name:%s)", 1+id%3, name), g.schema.Types["Artist"], "search")
	case 3:
		f.server.Do(fmt.Sprintf("mutation{play(albumId:%d){id}}", id), nil)
		err = f.hub.Invalidate(f.ctx, fmt.Sprint("Album:", id))
	case 4:
		f.server.Do(g.pick(fmt.Sprintf("mutation{deleteAlbum(id:%d)}", id), "mutation{createAlbum(artistId:2 name:"+name+"){id}}"), nil)
		err = f.hub.Invalidate(f.ctx, "Album")
	case 5:
		local.Evict(graph.ID{Type: g.pick("Album", "Artist"), Key: fmt.Sprint(id)})
	case 6:
		local.Collect()
	default:
		err = local.Restore(local.Save())
	}
	if err != nil {
		f.t.Fatal(err)
	}
}

// A generator writes random valid operations.
type generator struct {
	*rand.Rand
	schema *ast.Schema

	variables map[string]string // definitions, by name
	values    graph.Vars
	fragments []string
}

func (g *generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g *generator) request(operation string, body func() string) graph.Request {
	g.variables, g.values, g.fragments = map[string]string{}, graph.Vars{}, nil
	text := body()
	if len(g.variables) > 0 {
		text = "(" + strings.Join(slices.Sorted(maps.Values(g.variables)), " ") + ")" + text
	}
	return graph.Request{Query: operation + text + strings.Join(g.fragments, " "), Variables: g.values}
}

func (g *generator) selection(def *ast.Definition, depth int) string {
	var parts []string
	for range 1 + g.IntN(3) {
		if def.Kind == ast.Union || def != g.schema.Query && depth > 0 && g.IntN(4) == 0 {
			parts = append(parts, g.fragment(def, depth))
		} else {
			parts = append(parts, g.field(def, depth))
		}
	}
	return "{" + strings.Join(parts, " ") + "}"
}

func (g *generator) fragment(def *ast.Definition, depth int) string {
	types := g.schema.GetPossibleTypes(def)
	on := types[g.IntN(len(types))]
	if len(on.Interfaces) > 0 && g.IntN(4) == 0 {
		on = g.schema.Types[on.Interfaces[0]]
	}
	body := g.selection(on, depth-1)
	if g.IntN(2) == 0 {
		return "...on " + on.Name + g.condition() + body
	}
	name := fmt.Sprint("F", len(g.fragments))
	g.fragments = append(g.fragments, "fragment "+name+" on "+on.Name+body)
	return "..." + name + g.condition()
}

func (g *generator) field(def *ast.Definition, depth int) string {
	field := def.Fields[g.IntN(len(def.Fields))]
	result := g.schema.Types[field.Type.Name()]
	if strings.HasPrefix(field.Name, "__") || field.Name == "viewer" || depth < 0 && result.IsCompositeType() {
		return g.pick("__typename", "kind:__typename")
	}
	// Fields share a key, and so merge, exactly when their arguments are the same.
	alias, text := g.pick("", "", "x")+field.Name, ""
	for _, arg := range field.Arguments {
		if required := arg.Type.NonNull && arg.DefaultValue == nil; required || g.IntN(2) == 0 {
			value, label := g.value(arg.Type)
			alias, text = alias+"_"+arg.Name+label, text+" "+arg.Name+":"+value
		}
	}
	if text != "" {
		text = "(" + text + ")"
	}
	text = alias + ":" + field.Name + text + g.condition()
	if result.IsCompositeType() {
		text += g.selection(result, depth-1)
	}
	return text
}

var literals = map[string][]string{
	"ID": {`1`, `"1"`, `"2"`, `7`}, "Int": {`0`, `1`, `2`, `100`}, "String": {`"1"`, `"2"`, `"Al"`},
	"Currency": {`USD`, `EUR`}, "Boolean": {`true`, `false`}, "AlbumFilter": {`{}`, `{since:0}`, `{prefix:"Al"}`, `{since:1994}`},
}

// value returns a literal or a variable, and a label that is unique to it.
func (g *generator) value(typ *ast.Type) (text, label string) {
	i := g.IntN(len(literals[typ.Name()]))
	text, label = literals[typ.Name()][i], fmt.Sprint(typ.Name(), i)
	switch g.IntN(4) {
	case 0:
		label = "default" + label
		g.variables[label] = fmt.Sprintf("$%s:%s!=%s", label, typ.Name(), text)
	case 1:
		if typ.Name() == "AlbumFilter" {
			return text, label
		}
		label = "given" + label
		g.variables[label] = fmt.Sprintf("$%s:%s!", label, typ.Name())
		g.values[label] = json.RawMessage(text)
		if typ.Name() == "Currency" {
			g.values[label] = text
		}
	default:
		return text, label
	}
	return "$" + label, label
}

func (g *generator) condition() string {
	if g.IntN(6) > 0 {
		return ""
	}
	value, _ := g.value(ast.NonNullNamedType("Boolean", nil))
	return " " + g.pick("@skip", "@include") + "(if:" + value + ")"
}
