package graphql_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql"
)

const albumByID = `query Album($id: ID!) { album(id: $id) { id name } }`

// counting is an operation whose album's name shows its scope, its arguments and how often it was built.
func counting(scope core.ScopeKind) graphql.Operation {
	builds := 0
	return graphql.Operation{Name: "Album", Document: albumByID, Scope: scope, Domains: []string{"catalog"},
		Build: func(ctx context.Context, args graphql.Args) (json.RawMessage, error) {
			builds++
			name := fmt.Sprint("built ", builds, core.ScopeOf(ctx).Tenant, args.Context["locale"])
			return json.Marshal(map[string]any{"album": map[string]any{"id": args.Variables["id"], "name": name}})
		}}
}

func TestRegisteredOperationIsCachedUntilItsDomainChanges(t *testing.T) {
	g, _ := newShop(t, graphql.Options{})
	must(t, g.cache.Register(counting(core.Global)))
	g.do(queryWith(albumByID, `{"id":"1"}`)).has(t, `{"data":{"album":{"id":"1","name":"built 1"}}}`)
	g.advance(time.Hour)
	g.hit(queryWith("query Album($id:ID!){album(id:$id){id,name}} # same", `{"id":1}`)).has(t, "built 1")
	g.do(queryWith(albumByID, `{"id":"2"}`)).has(t, "built 2")
	must(t, g.hub.Invalidate(t.Context(), "catalog"))
	g.do(queryWith(albumByID, `{"id":"1"}`)).has(t, "built 3")
	if g.calls.Load() != 0 {
		t.Errorf("the server was asked %d times", g.calls.Load())
	}
	g.miss(query(rename))
	g.do(queryWith(albumByID, `{"id":"1"}`)).has(t, "built 4")
}

func TestAllElseFallsThroughToTheServer(t *testing.T) {
	g, shop := newShop(t, graphql.Options{})
	must(t, g.cache.Register(counting(core.Global)))
	for _, c := range [][2]string{
		{`query Album($id: ID!) { album(id: $id) { year } }`, `{"id":1}`},
		{albumByID, `{}`}, {albumByID, `{"id":null}`}, {albumByID, `{"id":{}}`},
	} {
		sameAnswer(t, g.miss(queryWith(c[0], c[1])), serve(shop, queryWith(c[0], c[1])))
	}
	must(t, g.cache.Replace([]string{"Album"}))
	g.miss(queryWith(albumByID, `{"id":1}`)).has(t, "Album 1")
}

func TestRegisteredOperationKeepsScopesAndContextValuesApart(t *testing.T) {
	g, _ := newShop(t, graphql.Options{})
	op := counting(core.PerTenant)
	op.Context = map[string]func(context.Context) string{"locale": func(ctx context.Context) string { return core.ScopeOf(ctx).User }}
	must(t, g.cache.Register(op))
	as := func(tenant, locale string) *http.Request {
		return in(core.Scope{Tenant: tenant, User: locale}, queryWith(albumByID, `{"id":1}`))
	}
	g.do(as("a", "de")).has(t, "built 1ade")
	g.do(as("b", "de")).has(t, "built 2bde")
	g.do(as("a", "fr")).has(t, "built 3afr")
	g.hit(as("a", "de")).has(t, "built 1ade")
	g.miss(as("", "de")).has(t, "Album 1")
	g.miss(as("a", "")).has(t, "Album 1")
}

func TestNewVersionOfAnOperationHasItsOwnResponses(t *testing.T) {
	g, _ := newShop(t, graphql.Options{AllowListOnly: true})
	op := counting(core.Global)
	for i, version := range []string{"a", "b"} {
		op.Version = version
		must(t, g.cache.Register(op))
		g.do(post(`{"variables":{"id":1},"extensions":`+hashOf(albumByID)+`}`)).has(t, fmt.Sprint("built ", i+1))
	}
}

func building(document, data string) graphql.Operation {
	return graphql.Operation{Name: "Op", Document: document, Scope: core.Global,
		Build: func(context.Context, graphql.Args) (json.RawMessage, error) { return json.RawMessage(data), nil }}
}

func TestBuiltDataIsShapedAsTheServerWould(t *testing.T) {
	g, shop := newShop(t, graphql.Options{})
	const q = `query($more: Boolean = false) {
		search(text: "Album 1") { ... on Track { title } ...A ... on Node { id } }
		one: album(id: 1) { __typename stats { score } name @include(if: $more) stats { plays } discs }
	} fragment A on Album { year title2: name }`
	must(t, g.cache.Register(building(q, `{
		"one": {"discs": [[1, 2], []], "name": "Album 1", "secret": 1, "stats": {"plays": 0, "score": 0}},
		"search": [{"id": 1, "title2": "Album 1", "year": 1991, "__typename": "Album"}]}`)))
	for _, variables := range []string{`{}`, `{"more":true}`} {
		if got, want := g.do(queryWith(q, variables)).text(), serve(shop, queryWith(q, variables)).text(); got != want || g.calls.Load() != 0 {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestBadDataOrAFailedBuildIsAnErrorAndNotKept(t *testing.T) {
	failing := building(album, "")
	failing.Build = func(context.Context, graphql.Args) (json.RawMessage, error) { return nil, errors.New("secret") }
	for _, op := range []graphql.Operation{
		failing, building(album, `{`), building(album, `{}`), building(album, `{"album":[]}`), building(album, `{"album":{"name":null}}`),
		building(`{ nodes { id } }`, `{"nodes":[{"id":1}]}`),
	} {
		g, _ := newShop(t, graphql.Options{})
		must(t, g.cache.Register(op))
		for range 2 {
			if a := g.do(query(op.Document)); a.Code != http.StatusInternalServerError || a.isHit() || strings.Contains(a.text(), "secret") {
				t.Errorf("got %d %s", a.Code, a.text())
			}
		}
	}
}

func TestVariablesAreCoercedForTheBuilder(t *testing.T) {
	g, _ := newShop(t, graphql.Options{})
	const q = `query($f: AlbumFilter = {since: 3}, $ids: [ID!], $c: Currency, $x: Float, $any: Any, $n: Int) { viewer }`
	op := building(q, "")
	op.Build = func(_ context.Context, args graphql.Args) (json.RawMessage, error) {
		return json.Marshal(map[string]string{"viewer": fmt.Sprintf("%v %T", args.Variables, args.Variables["n"])})
	}
	must(t, g.cache.Register(op))
	g.do(queryWith(q, `{"ids":7,"c":"EUR","x":1,"any":9007199254740993,"n":2,"unused":1}`)).
		has(t, "map[any:9007199254740993 c:EUR f:map[prefix: since:3] ids:[7] n:2 x:1] int64")
	for _, bad := range []string{`{"c":"YEN"}`, `{"n":2147483648}`, `{"n":"1"}`, `{"ids":[null]}`, `{"f":{"nope":1}}`, `{"x":1e999}`} {
		g.miss(queryWith(q, bad))
	}
}

func TestBadOperationsAreRefusedWholly(t *testing.T) {
	g, _ := newShop(t, graphql.Options{})
	unscoped, twin := building(artist, ""), building(`{album(id:1){name}}`, "")
	unscoped.Scope = 0
	good := building(album, `{"album":null}`)
	good.Name = "Good"
	for want, op := range map[string]graphql.Operation{
		"Scope": unscoped, "same document": twin, "given twice": good, "only a query": building(rename, ""),
		"Query.nope is not defined": building(`{ nope }`, ""), "Expected Name": building(`{`, ""),
		"several operations": building(`query A { viewer } query B { viewer }`, ""), "$a": building(`query($a: Nope) { viewer }`, ""),
	} {
		if err := g.cache.Register(good, op); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	g.miss(query(album)).has(t, "Album 1")
}
