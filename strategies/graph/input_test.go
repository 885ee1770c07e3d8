package graph_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/graph"
)

func TestAPayloadThatDoesNotFitIsAnErrorWithItsPathAndChangesNothing(t *testing.T) {
	const query = `{albums{id title} featured{code year grid} search{...on Album{id}}}`
	const start = `{"albums":[{"id":"1","title":"changed"}],`
	for _, c := range []struct{ data, path, cause string }{
		{`null`, "", "want an object"},
		{start + `"featured":null}`, "search", "missing"},
		{start + `"featured":[]}`, "featured", "want Album"},
		{start + `"featured":{"code":null}}`, "featured.code", "got null, want String!"},
		{start + `"featured":{"code":7}}`, "featured.code", "got 7"},
		{start + `"featured":{"year":1.5}}`, "featured.year", "want Int"},
		{start + `"featured":{"grid":[[1],[2,"x"]]}}`, "featured.grid[1][1]", "want Int"},
		{start + `"featured":{"grid":[1]}}`, "featured.grid[0]", "want [Int]"},
		{start + `"featured":{"year":1,"year":2}}`, "featured.year", "twice"},
		{start + `"featured":{"__typename":"Artist"}}`, "featured.__typename", `want "Album"`},
		{start + `"search":[{"id":"1"}]}`, "search[0]", "needs __typename"},
		{start + `"search":[{"__typename":"Stats"}]}`, "search[0].__typename", "Stats"},
		{start + `"featured":{"code":"a`, "featured.code", "ends early"},
		{start + `"featured":null,"search":[]} x`, "", "invalid JSON"},
	} {
		f := plain(t)
		f.write(listQuery, listData)
		before := f.Snapshot()
		err := f.Write(f.query(query), []byte(c.data))
		wantError(t, err, c.cause)
		if e, ok := errors.AsType[*graph.PayloadError](err); !ok || e.Path != c.path {
			t.Errorf("%s: got %v, want the path %q", c.data, err, c.path)
		}
		if f.Snapshot() != before {
			t.Errorf("%s changed the graph", c.data)
		}
	}
}

func TestABadRequestIsRefusedWithItsCause(t *testing.T) {
	f := plain(t)
	for cause, req := range map[string]graph.Request{
		"Expected Name":              {Query: `{`},
		`"nope"`:                     {Query: `{nope}`},
		"2 operations":               {Query: `query A{count} query B{count}`},
		`no operation "B"`:           {Query: `query A{count}`, Name: "B"},
		"$id: a value":               {Query: `query($id:ID!){album(id:$id){id}}`},
		"$f: ids: 1: true is not":    {Query: `query($f:Filter){albums(filter:$f){id}}`, Variables: graph.Vars{"f": graph.Vars{"ids": []any{1, true}}}},
		`Filter has no field "typo"`: {Query: `query($f:Filter){albums(filter:$f){id}}`, Variables: graph.Vars{"f": graph.Vars{"typo": 1}}},
		"unsupported type":           {Query: `{count}`, Variables: graph.Vars{"c": make(chan int)}},
		"deeper than 64":             {Query: `{featured{` + strings.Repeat(`artist{albums{`, 32) + `id` + strings.Repeat(`}`, 66)},
		"limit":                      {Query: `{` + strings.Repeat(`count `, 60_000) + `}`},
	} {
		_, err := f.schema.Query(req)
		wantError(t, err, cause)
	}
	_, err := f.schema.Fragment(album(1), graph.Request{Query: `fragment F on Artist{name}`})
	wantError(t, err, "does not apply to Album")
	_, err = f.Read(plain(t).query(`{count}`))
	wantError(t, err, "another Schema")
	_, err = f.Read(f.query(`mutation{rename(id:1){album{id}}}`))
	wantError(t, err, "mutation cannot be read")
}

func TestFragmentsThatDoubleAtEachLevelArePreparedQuickly(t *testing.T) {
	text := `{featured{...F0}} fragment F30 on Album{id}`
	for i := range 30 {
		text += fmt.Sprintf(` fragment F%d on Album{a:artist{albums{...F%d}} b:artist{albums{...F%[2]d}}}`, i, i+1)
	}
	f := newFixture(t, graph.Policies{}, graph.Options{MaxPayloadBytes: 1 << 16})
	f.write(`{featured{id artist{id albums{id}}}}`, `{"featured":{"id":"1","artist":{"id":"1","albums":[{"id":"1"}]}}}`)
	if _, err := f.Read(f.query(text)); !errors.Is(err, core.ErrTooLarge) {
		t.Fatalf("got %v", err)
	}
}

func TestAPolicyThatDoesNotFitTheSchemaIsRefused(t *testing.T) {
	for cause, policies := range map[string]graph.Policies{
		`"Node", which is not an object`: typePolicy("Node", graph.TypePolicy{}),
		`key "artist"`:                   typePolicy("Album", graph.TypePolicy{Keys: []string{"artist"}}),
		"colon":                          typePolicy("Album", graph.TypePolicy{Domain: "a:b"}),
		`no field "nope"`:                fieldPolicy("Album", "nope", graph.FieldPolicy{}),
		`no argument "nope"`:             fieldPolicy("Album", "cover", graph.FieldPolicy{KeyArgs: []string{"nope"}}),
		"paging arguments":               fieldPolicy("Query", "albums", graph.FieldPolicy{Paging: graph.RelayPaging()}),
		`no argument "skip"`:             fieldPolicy("Query", "albums", graph.FieldPolicy{Paging: graph.OffsetPaging("skip", "limit")}),
		"returns one entity":             fieldPolicy("Query", "albums", graph.FieldPolicy{Lookup: []string{"limit"}}),
		"negative":                       {TTL: -1},
	} {
		_, err := graph.NewSchema(sdl, policies)
		wantError(t, err, cause)
	}
}

const (
	richQuery = `{albums(limit:2){id title grid meta stats{plays} artist{id albums{id}}} search{__typename ...on Label{name} ...on Tour{city}}}`
	richData  = `{"albums":[{"id":"1","title":"é","grid":[[1],null],"meta":{"a":[1e3]},"stats":{"plays":1},"artist":{"id":"1","albums":[{"id":"1"}]}},null],` +
		`"search":[{"__typename":"Label","name":"n"},{"__typename":"Tour","city":null}]}`
)

func FuzzWrite(f *testing.F) {
	f.Add([]byte(richData))
	f.Add([]byte(`{"search":[{"city":"c","freshetKey_Tour_id":4,"__typename":"Tour"}],"albums":null,"x":[{}]}`))
	schema := must(graph.NewSchema(sdl, graph.Policies{}))
	q := must(schema.Query(graph.Request{Query: richQuery}))
	f.Fuzz(func(t *testing.T, data []byte) {
		g := fixture{must(graph.New(schema, graph.Options{})), t, schema}
		g.write(richQuery, richData)
		if err := g.Write(q, data); err != nil {
			g.wantOf(q, richData)
			return
		}
		// A payload that contradicts itself about an entity may read as incomplete.
		first, err := g.Read(q)
		if _, incomplete := errors.AsType[*graph.IncompleteError](err); incomplete {
			return
		}
		if !json.Valid(data) || !json.Valid(first) {
			t.Fatalf("wrote %q and read %q, %v", data, first, err)
		}
		check(t, g.Restore(g.Save()))
		if again := must(g.Read(q)); !bytes.Equal(first, again) {
			t.Fatalf("read %s, and after a restore %s", first, again)
		}
	})
}

func TestADefaultThatContainsItselfIsAnError(t *testing.T) {
	schema := must(graph.NewSchema(`input Loop { next: Loop = {} } type Query { count(by: Loop): Int }`, graph.Policies{}))
	_, err := schema.Query(graph.Request{Query: `{count(by: {})}`})
	wantError(t, err, "nests more than")
}
