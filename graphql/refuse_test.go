package graphql_test

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql"
)

func hashOf(text string) string {
	return fmt.Sprintf(`{"persistedQuery":{"version":1,"sha256Hash":"%x"}}`, sha256.Sum256([]byte(text)))
}

// persisted returns a body with the hash of one document and, unless it is empty, the text of another.
func persisted(text, hashed string) string {
	if text == "" {
		return `{"extensions":` + hashOf(hashed) + `}`
	}
	return `{"query":` + quoted(text) + `,"extensions":` + hashOf(hashed) + `}`
}

func TestPersistedQueriesNeedNothingOfTheServer(t *testing.T) {
	g, _ := newShop(t, graphql.Options{})
	g.refused(post(persisted("", album)), http.StatusOK, "PersistedQueryNotFound")
	g.miss(post(persisted(album, album))).has(t, "Album 1")
	g.hit(post(persisted("", album)))
	g.hit(query(album))

	g.miss(post(persisted(rename, rename)))
	g.miss(get("extensions", hashOf(album))).has(t, "New")
	g.miss(post(persisted("", rename))).has(t, `"id":"1"`)
	g.miss(get("extensions", hashOf(album)))

	long := `query($id: ID!) { album(id: $id) { name } }` + strings.Repeat("#", 5000)
	g.do(post(persisted(long, long)))
	g.miss(get("extensions", hashOf(long), "variables", `{"id": 2}`)).has(t, "Album 2")
}

func TestHashThatDoesNotMatchItsTextIsRefused(t *testing.T) {
	g, _ := newShop(t, graphql.Options{})
	g.refused(post(persisted(artist, album)), http.StatusBadRequest, "does not match")
	g.refused(post(`[`+persisted(artist, album)+`]`), http.StatusBadRequest, "does not match")
	g.refused(post(persisted("", album)), http.StatusOK, "PersistedQueryNotFound")
}

func TestPersistedQueriesCanBeLeftToTheServer(t *testing.T) {
	g, shop := newShop(t, graphql.Options{DisableAPQ: true})
	sameAnswer(t, g.miss(post(persisted("", album))), serve(shop, post(persisted("", album))))
}

func TestAllowListRefusesAllElse(t *testing.T) {
	g, _ := newShop(t, graphql.Options{AllowList: []string{album}, AllowListOnly: true})
	g.miss(post(persisted("", album))).has(t, "Album 1")
	g.hit(query(`{album(id:1){name}}`))
	listed, other := `"query":`+quoted(album), `"query":`+quoted(artist)
	inURL := post(`{` + listed + `}`)
	inURL.URL.RawQuery = "query=%7Bviewer%7D"
	for _, r := range []*http.Request{
		query(artist), get("query", artist), post(persisted(artist, artist)), upload(`{` + other + `}`), inURL, post(`?`),
		post(`[{` + listed + `},{` + other + `}]`), post(`{` + other + `,` + listed + `}`), post(`{` + listed + `,"documentId":"1"}`),
		post(`{`+listed+`,"x":"&query={viewer}&"}`, "Content-Type", "application/x-www-form-urlencoded"),
	} {
		g.refused(r, http.StatusForbidden, "allow-list")
	}
	g.refused(post(persisted("", artist)), http.StatusOK, "PersistedQueryNotFound")
}

func TestLimitsAreRefusedWithoutTheServer(t *testing.T) {
	g, _ := newShop(t, graphql.Options{})
	doubling := `{ ...F0 } fragment F30 on Query { viewer }`
	for i := range 30 {
		doubling += fmt.Sprintf(" fragment F%d on Query { ...F%d ...F%[2]d }", i, i+1)
	}
	chain := `{ ...F0 }`
	for i := range 70 {
		chain += fmt.Sprintf(" fragment F%d on Query { ...F%d }", i, i+1)
	}
	huge := `{ viewer }` + strings.Repeat(" ", 1<<20)
	unsized := query(huge)
	unsized.ContentLength, unsized.Body = -1, io.NopCloser(unsized.Body)
	for _, r := range []*http.Request{query(huge), unsized, get("query", huge), post(zipped(huge), "Content-Encoding", "gzip")} {
		g.refused(r, http.StatusRequestEntityTooLarge, "1048576 bytes")
	}
	for text, message := range map[string]string{
		"{" + strings.Repeat(" a", 15_000) + "}":   "15000 tokens",
		strings.Repeat("{a", 100_000):              "depth of more than 64",
		"{ a(b: " + strings.Repeat("[", 100) + ")": "depth of more than 64",
		chain:                                   "depth of more than 64",
		doubling:                                "20000 selections",
		`{ ...A } fragment A on Query { ...A }`: "spreads itself",
	} {
		g.refused(query(text), http.StatusBadRequest, message)
	}
	g.refused(post(`[`+strings.Repeat(`{"query":"{ a }"},`, 100)+`{}]`), http.StatusBadRequest, "100 operations")
}

func TestBadOptionsAreNamed(t *testing.T) {
	const schema = `type Query { a: Int }`
	policy := func(name string, p graphql.TypePolicy) graphql.Options {
		return graphql.Options{Schema: schema, Types: map[string]graphql.TypePolicy{name: p}}
	}
	hub, err := core.New(core.Config{})
	must(t, err)
	defer hub.Close()
	for want, opts := range map[string]graphql.Options{
		"schema:1":            {Schema: `type {`},
		"no query type":       {Schema: `type A { a: Int }`},
		"undefined type Gone": {Schema: `type Query { a: Gone }`},
		"maxAge -1":           {Schema: `type Query { a: Int @cacheControl(maxAge: -1) }`},
		`Types["Albun"]`:      policy("Albun", graphql.TypePolicy{}),
		`key "b"`:             policy("Query", graphql.TypePolicy{Keys: []string{"b"}}),
		`"b" is not a field`:  policy("Query", graphql.TypePolicy{Fields: map[string]graphql.FieldPolicy{"b": {}}}),
		"colon":               policy("Query", graphql.TypePolicy{Domain: "a:b"}),
		"AllowList[0]":        {AllowList: []string{`{`}},
		"negative":            {TTL: -1},
	} {
		if _, err := graphql.New(hub, opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
