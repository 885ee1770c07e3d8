package graphql_test

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql"
	"github.com/freshet-go/freshet/internal/gqltest"
)

func TestEmptyListAndNullLookupShowANewObject(t *testing.T) {
	const list, lookup, count = `{ albums(filter: {prefix: "New"}) { name } }`, `{ album(id: 7) { name } }`, `{ albumPages { totalCount } }`
	const create = `mutation { createAlbum(artistId: 1, name: "New") { __typename } }`
	for name, change := range map[string]func(*rig, *gqltest.Server){
		"through the cache": func(g *rig, _ *gqltest.Server) { g.miss(query(create)) },
		"behind it": func(g *rig, shop *gqltest.Server) {
			shop.Do(create, nil)
			must(t, g.hub.Invalidate(t.Context(), "Album"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			g, shop := newShop(t, graphql.Options{})
			g.warm(list, lookup, count)
			change(g, shop)
			g.miss(query(list)).has(t, "New")
			g.miss(query(lookup)).has(t, "New")
			g.miss(query(count)).has(t, "7")
		})
	}
}

// stale returns the queries that a change makes stale.
func (g *rig) stale(queries []string, change func()) (stale []string) {
	g.t.Helper()
	g.warm(queries...)
	change()
	for _, q := range queries {
		if !g.do(query(q)).isHit() {
			stale = append(stale, q)
		}
	}
	return stale
}

func TestRowTagReachesResponsesThatMayShowTheRow(t *testing.T) {
	g, _ := newShop(t, graphql.Options{})
	want := []string{
		`{ album(id: 1) { id } }`, `{ album(id: 1) { name } }`, `{ album(id: 1) { key: id id: name } }`,
		`{ album(id: 1) { id @skip(if: true) name } }`, `{ album(id: 99) { id } }`,
		`{ search(text: "Album 1") { ...A } } fragment A on Node { id }`,
	}
	spared := []string{`{ album(id: 2) { id } }`, `{ artist(id: 1) { id } }`, `{ search(text: "Artist 1") { __typename ... on Node { id } } }`}
	got := g.stale(slices.Concat(want, spared), func() { must(t, g.hub.Invalidate(t.Context(), "Album:1")) })
	if !slices.Equal(got, want) {
		t.Errorf("stale:\n%s", strings.Join(got, "\n"))
	}
}

func TestNameThatStandsForTwoFieldsIsNotTakenForAKey(t *testing.T) {
	g := newRig(t, graphql.Options{Schema: `
		type User { id: ID, boss: ID } type A { user: User } type B { user: User } union U = A | B type Query { u: U }`,
	}, fixed(`{"data":{"u":{"user":{"k":"2"}}}}`))
	const q = `{ u { ... on A { user { k: id } } ... on B { user { k: boss } } } }`
	g.warm(q)
	must(t, g.hub.Invalidate(t.Context(), "User:1"))
	g.miss(query(q))
}

func TestTypesMapToDomains(t *testing.T) {
	g, _ := newShop(t, graphql.Options{Types: map[string]graphql.TypePolicy{
		"Album": {Domain: "record", Row: func(key string) string { return "r" + key }},
		"Track": {Keys: []string{"albumId", "number"}},
		"Query": {Fields: map[string]graphql.FieldPolicy{"viewer": {Tags: []string{"account"}}}},
	}})
	queries := []string{`{ album(id: 1) { id } }`, `{ artist(id: 1) { id } }`, `{ album(id: 2) { id tracks { albumId number } } }`, `{ viewer }`}
	for tag, want := range map[string][]string{
		"record:r1": queries[:1], "artist": queries[1:2], "Track:2:1": queries[2:3], "account": queries[3:], "Track:3:1": nil, "album": nil,
	} {
		if got := g.stale(queries, func() { must(t, g.hub.Invalidate(t.Context(), tag)) }); !slices.Equal(got, want) {
			t.Errorf("%s reached %q, want %q", tag, got, want)
		}
	}
	if got := g.stale(queries, func() { must(t, g.cache.Purge(t.Context(), "Album:1")) }); !slices.Equal(got, queries[:1]) {
		t.Errorf("purging Album:1 reached %q", got)
	}
	if got := g.stale(queries, func() { must(t, g.cache.Purge(t.Context())) }); !slices.Equal(got, queries) {
		t.Errorf("purging all reached only %q", got)
	}
}

func TestMutationInvalidatesWhatItMayTouch(t *testing.T) {
	const schema = `
		type Post { id: ID, author: User } type User { id: ID } type Comment { id: ID, post: Post } type Genre { id: ID }
		type Result { ok: Boolean } type Payload { post: Post, note: String } type Posts { edit(id: ID): Post, wipe: Boolean }
		input NewComment { postId: ID }
		type Query { post: Post, user: User, comment: Comment, genre: Genre, count: Int }
		type Mutation {
			edit(id: ID): Post, publish(id: ID): Payload, say(input: NewComment): Comment, deletePost(id: ID): Post
			touch: Boolean, finish: Result, told: Boolean, posts: Posts
		}`
	for mutation, want := range map[string]string{
		`edit { id }`:                    "post count",
		`edit { author { id } }`:         "post user count",
		`publish(id: 1) { note }`:        "post count",
		`say { id }`:                     "post comment count",
		`deletePost { id }`:              "post user comment count",
		`told`:                           "genre count",
		`posts { edit(id: 1) { id } }`:   "post count",
		`posts { wipe }`:                 "post user comment genre count",
		`touch`:                          "post user comment genre count",
		`finish { ok }`:                  "post user comment genre count",
		`newerThanTheSchema { id }`:      "post user comment genre count",
		`... on Mutation { x: edit{id}}`: "post count",
	} {
		g := newRig(t, graphql.Options{Schema: schema, Types: map[string]graphql.TypePolicy{
			"Mutation": {Fields: map[string]graphql.FieldPolicy{"told": {Tags: []string{"Genre"}}}},
		}}, fixed(ok))
		var got []string
		for _, q := range g.stale([]string{`{ post { id } }`, `{ user { id } }`, `{ comment { id } }`, `{ genre { id } }`, `{ count }`}, func() {
			g.miss(query(`mutation { ` + mutation + ` }`))
		}) {
			got = append(got, strings.Fields(q)[1])
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s reached %q, want %s", mutation, got, want)
		}
	}
}

func TestValueThatBelongsToNoEntityFallsToEveryMutation(t *testing.T) {
	g := newRig(t, graphql.Options{Schema: `
		type Post { id: ID, size: Size } type Size { words: Int } type User { id: ID }
		type Stats { users: Int, top: Post } type PostConnection { total: Int, nodes: [Post] }
		type Query { stats: Stats, posts: PostConnection } type Mutation { join: User }`}, fixed(ok))
	queries := []string{`{ stats { users } }`, `{ stats { top { size { words } } } }`, `{ posts { total } }`}
	if got := g.stale(queries, func() { g.do(query(`mutation { join { id } }`)) }); !slices.Equal(got, queries[:1]) {
		t.Errorf("it reached %q", got)
	}
}

func TestScalarFollowsTheTypeThatItsNameSpells(t *testing.T) {
	g := newRig(t, graphql.Options{Schema: `
		type BlogEntry { id: ID } type Query { user: User } type Mutation { write: BlogEntry }
		type User { id: ID, name: String, blogEntryCount: Int, totalBlogEntries: Int, blogEntryIds: [ID], pinnedBlogEntryId: ID }`}, fixed(ok))
	want := []string{`{ user { blogEntryCount } }`, `{ user { totalBlogEntries } }`, `{ user { blogEntryIds } }`}
	queries := append([]string{`{ user { name pinnedBlogEntryId } }`}, want...)
	for name, change := range map[string]func(){
		"a mutation": func() { g.do(query(`mutation { write { id } }`)) },
		"a row":      func() { must(t, g.hub.Invalidate(t.Context(), "blog_entry:3")) },
	} {
		if got := g.stale(queries, change); !slices.Equal(got, want) {
			t.Errorf("%s reached %q", name, got)
		}
	}
}

func TestWithoutASchemaEveryMutationInvalidatesAll(t *testing.T) {
	g := newRig(t, graphql.Options{}, gqltest.New())
	g.warm(`{ artist(id: 1) { name } }`)
	g.miss(query(`mutation { play(albumId: 1) { id } }`))
	g.miss(query(`{ artist(id: 1) { name } }`))
}

func TestMutationThatFailsMidwayInvalidates(t *testing.T) {
	g, _ := newShop(t, graphql.Options{})
	g.warm(`{ artist(id: 1) { name } }`)
	g.miss(query(`mutation { renameArtist(id: 1, name: "New") { id } renameAlbum(id: 1, name: "") { id } }`)).has(t, "errors")
	g.miss(query(`{ artist(id: 1) { name } }`)).has(t, "New")
}

func TestMutationThatPanicsInvalidates(t *testing.T) {
	g := newRig(t, graphql.Options{}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Panic") != "" {
			panic("midway")
		}
		fixed(ok)(w, r)
	}))
	g.warm(`{ a }`)
	func() {
		defer func() {
			if recover() == nil {
				t.Error("the panic was swallowed")
			}
		}()
		g.do(query(`mutation { a }`, "Panic", "yes"))
	}()
	g.miss(query(`{ a }`))
}

func TestMutationOutlivesItsClient(t *testing.T) {
	ctx, leave := context.WithCancel(t.Context())
	var g *rig
	g = newRig(t, graphql.Options{}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Slow") != "" {
			if leave(); r.Context().Err() != nil {
				t.Error("the mutation was cut off")
			}
			g.warm(`{ a }`) // a read before the commit
		}
		fixed(ok)(w, r)
	}))
	g.do(query(`mutation { a }`, "Slow", "yes").WithContext(ctx))
	g.miss(query(`{ a }`))
}

func TestResponseOvertakenByAMutationIsNotServed(t *testing.T) {
	g, shop := newShop(t, graphql.Options{})
	const q = `{ album(id: 1) { name } }`
	reached, release := shop.Hold()
	done := make(chan answer)
	go func() { done <- g.do(query(q)) }()
	<-reached
	g.do(query(`mutation { renameAlbum(id: 1, name: "New") { id } }`))
	release()
	(<-done).has(t, "Album 1")
	g.miss(query(q)).has(t, "New")
}

func TestResolversPassOnTheirDependencies(t *testing.T) {
	var prices *core.Typed[int, int]
	g := newRig(t, graphql.Options{}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		price, err := prices.Get(r.Context(), 1)
		fixed(fmt.Sprintf(`{"data":{"a":%d,"b":"%v"}}`, price, err))(w, r)
	}))
	loads := 0
	prices, err := core.Define(g.hub, core.Spec[int, int]{Name: "price", Scope: core.PerTenant,
		Provider: core.ProviderFunc[int, int](func(context.Context, int) (int, error) { loads++; return loads, nil })})
	must(t, err)
	acme := func() *http.Request { return in(core.Scope{Tenant: "acme"}, query(`{ a b }`)) }
	g.miss(acme()).has(t, `"a":1`)
	g.hit(acme())
	must(t, prices.Invalidate(acme().Context(), 1))
	g.miss(acme()).has(t, `"a":2`)
}

// selections draws what can be selected of each of the shop's types.
func selections(t *rapid.T, typeName string, depth int) string {
	leaves := map[string][]string{
		"Album":  {"id", "name", "title: name", "year", "meta", "__typename", "stats { plays }", "tracks { title }", "price(currency: EUR)"},
		"Artist": {"id", "name", "key: id", "__typename", "stats { plays score(scale: 2) }", "id @include(if: false)"},
	}
	picked := rapid.SliceOfN(rapid.SampledFrom(leaves[typeName]), 1, 3).Draw(t, "fields")
	if depth > 0 && rapid.Bool().Draw(t, "deeper") {
		if typeName == "Album" {
			picked = append(picked, "artist "+selections(t, "Artist", depth-1))
		} else {
			picked = append(picked, "albums "+selections(t, "Album", depth-1))
		}
	}
	return "{ " + strings.Join(picked, " ") + " }"
}

func TestCachedAnswersEqualUncachedOnes(t *testing.T) {
	hits := 0
	rapid.Check(t, func(rt *rapid.T) {
		g, shop := newShop(t, graphql.Options{})
		id, name := rapid.IntRange(1, 8), rapid.SampledFrom([]string{"New", "Album 1", ""})
		queries := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) string {
			album, artist := selections(t, "Album", 2), selections(t, "Artist", 2)
			return rapid.SampledFrom([]string{
				fmt.Sprintf(`{ album(id: %d) %s }`, id.Draw(t, "id"), album),
				fmt.Sprintf(`{ viewer artist(id: %d) %s }`, id.Draw(t, "id"), artist),
				fmt.Sprintf(`{ albums(filter: {prefix: %q}) %s }`, name.Draw(t, "prefix"), album),
				fmt.Sprintf(`{ search(text: %q) { ...A ... on Track { title } } } fragment A on Album %s`, name.Draw(t, "text"), album),
				fmt.Sprintf(`{ nodes { name ... on Artist %s } }`, artist),
				`{ albumPages { totalCount } }`,
			}).Draw(t, "query")
		}), 1, 4).Draw(rt, "queries")
		for range 25 {
			if rapid.IntRange(0, 4).Draw(rt, "step") == 0 {
				n, text := id.Draw(rt, "id"), name.Draw(rt, "name")
				g.do(query("mutation { " + rapid.SampledFrom([]string{
					fmt.Sprintf(`createAlbum(artistId: %d, name: %q) { __typename }`, n, text),
					fmt.Sprintf(`renameAlbum(id: %d, name: %q) { year }`, n, text),
					fmt.Sprintf(`renameArtist(id: %d, name: %q) { id }`, n, text),
					fmt.Sprintf(`play(albumId: %d) { id }`, n),
					fmt.Sprintf(`deleteAlbum(id: %d)`, n),
				}).Draw(rt, "mutation") + " }"))
			}
			q, who := rapid.SampledFrom(queries).Draw(rt, "query"), rapid.SampledFrom([]string{"", "ann"}).Draw(rt, "who")
			got, want := g.do(query(q, "Authorization", who)), serve(shop, query(q, "Authorization", who))
			if got.text() != want.text() || got.Code != want.Code {
				rt.Fatalf("%s\ngot  %s\nwant %s", q, got.text(), want.text())
			}
			if got.isHit() {
				hits++
			}
		}
	})
	if hits < 500 {
		t.Errorf("only %d answers came from the cache", hits)
	}
}
