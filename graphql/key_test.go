package graphql_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"testing"

	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql"
	"github.com/freshet-go/freshet/internal/gqltest"
	"github.com/freshet-go/freshet/internal/testenv"
)

const inputSchema = `scalar JSON input In { x: Int y: Int more: [In] } type Query { a(s: String, i: In, j: JSON, n: Int): Int }`

func TestSpellingDoesNotSplitEntries(t *testing.T) {
	g := newRig(t, graphql.Options{Schema: inputSchema}, fixed(ok))
	const q = `query Q($n: Int, $i: In) { a(n: $n, i: $i, s: "é x") }`
	g.miss(queryWith(q, `{"n":1,"i":{"x":1,"more":[{"x":1,"y":2}]}}`))
	g.hit(queryWith("# é\nquery Q($n:Int $i:In){\n\ta(n:$n,,i:$i s:\"é x\") # why\n}", `{"n":1,"i":{"x":1,"more":[{"x":1,"y":2}]}}`))
	g.hit(queryWith(q, ` { "i": {"more": [{"y": 2, "x": 1}], "x": 1}, "n": 1 } `))

	g.miss(query(`query Q { a }`))
	g.hit(post(`{"operationName":"Q","variables":{},"extensions":null,"query":"query Q { a }"}`))
	g.hit(query(`query Q { a }`, "User-Agent", "other", "Traceparent", "00-1", "X-Request-Id", "7"))
}

func TestClientsDefaultHeadersDoNotSplitEntries(t *testing.T) {
	g := newRig(t, graphql.Options{}, fixed(ok))
	g.miss(query(`{ a }`, "User-Agent", "Go-http-client/1.1", "Accept-Encoding", "gzip"))
	g.hit(query(`{ a }`, "User-Agent", "curl/8", "Accept", "*/*"))
	g.hit(query(`{ a }`, "User-Agent", "node", "Accept", "*/*", "Accept-Language", "*", "Sec-Fetch-Mode", "cors"))
	g.hit(query(`{ a }`, "Content-Type", "application/json;charset=UTF-8"))
	g.miss(query(`{ a }`, "Content-Type", "application/json; charset=latin1"))

	g.miss(with(get("query", `{ a }`), "Content-Type", "application/json"))
	g.miss(get("query", `{ a }`))
}

func TestAllThatShapesAnAnswerSplitsEntries(t *testing.T) {
	g := newRig(t, graphql.Options{Schema: inputSchema}, fixed(ok))
	const two, variable = `"query":"query A { a } query B { b: a }"`, `query($j: JSON) { a(j: $j) }`
	change := func(edit func(*http.Request)) *http.Request {
		r := query(`{ a }`)
		edit(r)
		return r
	}
	requests := func() []*http.Request {
		return []*http.Request{
			query(`{ a }`), query(`{ b: a }`), query(`{ a b: a }`), query(`{ b: a a }`),
			query(`{ a(s: "x y") }`), query(`{ a(s: "x  y") }`), query(`{ a(s: "x,y") }`),
			query(`{ a(s: "x #1") }`), query(`{ a(s: "x #2") }`),
			query("{ a(s: \"\"\" x\n y\"\"\") }"), query("{ a(s: \"\"\"x\n y\"\"\") }"),
			query(`query($n: Int = 1) { a(n: $n) }`), query(`query($n: Int = 2) { a(n: $n) }`),
			queryWith(variable, `{}`), queryWith(variable, `{"j":null}`), queryWith(variable, `{"j":1}`), queryWith(variable, `{"j":"1"}`),
			queryWith(variable, `{"j":9007199254740992}`), queryWith(variable, `{"j":9007199254740993}`),
			queryWith(variable, `{"j":{"x":1,"y":2}}`), queryWith(variable, `{"j":{"y":2,"x":1}}`),
			queryWith(variable, `{"j":1,"j":2}`), queryWith(variable, `{"j":2,"j":1}`),
			post(`{` + two + `,"operationName":"A"}`), post(`{` + two + `,"operationName":"B"}`),
			post(`{"query":"{ a }","extensions":{"locale":"de"}}`), post(`{"query":"{ a }","extensions":{"locale":"fr"}}`),
			post(`{"query":"{ a }","locale":"de"}`),
			query(`{ a }`, "Accept", "application/graphql-response+json"), query(`{ a }`, "Accept-Language", "de"),
			query(`{ a }`, "Authorization", "a"), query(`{ a }`, "Authorization", "b"), query(`{ a }`, "Cookie", "a"),
			query(`{ a }`, "X-Never-Heard-Of", "a"), query(`{ a }`, "Origin", "http://a.test"),
			get("query", `{ a }`), get("query", `{ a }`, "key", "a"),
			change(func(r *http.Request) { r.URL.RawQuery = "key=a" }),
			change(func(r *http.Request) { r.URL.Path = "/admin" }),
			change(func(r *http.Request) { r.Host = "other.test" }),
			change(func(r *http.Request) {
				r.TLS = &tls.ConnectionState{PeerCertificates: []*x509.Certificate{{Raw: []byte("a")}}}
			}),
			in(core.Scope{Tenant: "a"}, query(`{ a }`)), in(core.Scope{User: "a"}, query(`{ a }`)),
			in(core.Scope{Tenant: "a", User: "a"}, query(`{ a }`)),
		}
	}
	for i, r := range requests() {
		if g.do(r).isHit() {
			t.Errorf("request %d got the answer of an earlier one", i)
		}
	}
	for _, r := range requests() {
		g.hit(r)
	}
}

func TestRequestThatServersReadDifferentlyIsNotStored(t *testing.T) {
	g, _ := newShop(t, graphql.Options{})
	for range 2 {
		g.miss(post(`{"query":"{ viewer }","Query":"{ flaky }"}`))
		g.miss(post(`{"query":"{ flaky }","query":"{ viewer }"}`))
		g.miss(get("query", "{ flaky }", "query", "{ viewer }"))
		g.miss(post(`{"query":"{ search(text: \"\ud800\") { __typename } }"}`))
		both := query(`{ viewer }`)
		both.URL.RawQuery = "query=%7Bflaky%7D"
		g.miss(both)
	}
	g.miss(query(`{ viewer }`)).has(t, "viewer")
}

func TestCallersNeverGetEachOthersAnswers(t *testing.T) {
	g, _ := newShop(t, graphql.Options{})
	for _, expect := range []func(*http.Request) answer{g.miss, g.hit} {
		a := expect(query(`{ viewer }`, "Authorization", "ann")).has(t, `"ann"`)
		expect(query(`{ viewer }`)).has(t, `null`)
		expect(query(`{ viewer }`, "Authorization", "bob")).has(t, `"bob"`)
		if got := a.Header().Get("Cache-Control"); got != "private" {
			t.Errorf("Cache-Control is %q, want private", got)
		}
	}
}

func TestAuthorizeRunsBeforeAHit(t *testing.T) {
	var denied error
	var seen graphql.Request
	g, _ := newShop(t, graphql.Options{Authorize: func(_ *http.Request, op graphql.Request) error {
		seen = op
		return denied
	}})
	g.warm(`query Me { viewer }`)
	denied = errors.New("the key was revoked")
	g.refused(query(`query Me { viewer }`), http.StatusForbidden, "revoked")
	if seen.Kind != "query" || seen.Name != "Me" {
		t.Errorf("the hook saw %+v", seen)
	}
	g.refused(post(`[{"query":"{ viewer }"}]`), http.StatusForbidden, "revoked")
	g.refused(post(`what`), http.StatusForbidden, "revoked")
}

func TestScopeHookSaysWhoShares(t *testing.T) {
	const schema = `type Query { a: Int, me: Int @cacheControl(scope: PRIVATE) }`
	var got core.Scope
	g := newRig(t, graphql.Options{Schema: schema, Scope: func(r *http.Request) (core.Scope, error) {
		if who := r.Header.Get("Authorization"); who != "" {
			return core.Scope{Tenant: who[:1]}, nil
		}
		return core.Scope{}, errors.New("sign in")
	}}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		got = core.ScopeOf(r.Context())
		fixed(ok)(w, r)
	}))
	g.miss(query(`{ a }`, "Authorization", "a1"))
	if got.Tenant != "a" {
		t.Errorf("resolvers got the scope %+v", got)
	}
	g.hit(query(`{ a }`, "Authorization", "a2"))
	ann := core.Scope{Tenant: "c", User: "ann"}
	if g.miss(in(ann, query(`{ a }`, "Authorization", "c1"))); got.User != "" {
		t.Errorf("a shared query got the scope %+v", got)
	}
	if g.miss(in(ann, query(`subscription { a }`, "Authorization", "c1"))); got != ann {
		t.Errorf("a subscription got the scope %+v", got)
	}
	g.miss(query(`{ a }`, "Authorization", "b1"))
	g.refused(query(`{ a }`), http.StatusUnauthorized, "sign in")

	g.miss(query(`{ me }`, "Authorization", "a1"))
	g.miss(query(`{ me }`, "Authorization", "a2"))
	g.hit(query(`{ me }`, "Authorization", "a1"))

	must(t, g.hub.InvalidateScope(t.Context(), core.Scope{Tenant: "a"}))
	g.miss(query(`{ a }`, "Authorization", "a1"))
	g.hit(query(`{ a }`, "Authorization", "b1"))
}

func TestScopeFamiliesReachResolversAndTheKey(t *testing.T) {
	g := newRig(t, graphql.Options{Families: []string{"dev"}}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fixed(`{"data":{"a":"`+core.FamilyScopeOf(r.Context(), "dev").User+`"}}`)(w, r)
	}))
	g.miss(in(core.Scope{Family: "dev", User: "ann"}, query(`{ a }`))).has(t, "ann")
	g.miss(in(core.Scope{Family: "dev", User: "bob"}, query(`{ a }`))).has(t, "bob")
	g.hit(in(core.Scope{Family: "dev", User: "ann"}, query(`{ a }`))).has(t, "ann")
}

func TestVaryAddsIgnoredHeadersToTheKey(t *testing.T) {
	opts := graphql.Options{IgnoreHeaders: []string{"x-theme", "x-noise"}}
	g := newRig(t, opts, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fixed(`{"data":{"a":"`+r.UserAgent()+r.Header.Get("X-Theme")+`"}}`, "Vary", "user-agent, X-Theme")(w, r)
	}))
	for _, expect := range []func(*http.Request) answer{g.miss, g.hit} {
		expect(query(`{ a }`, "User-Agent", "phone")).has(t, `"phone"`)
		expect(query(`{ a }`, "User-Agent", "desk")).has(t, `"desk"`)
		expect(query(`{ a }`, "X-Theme", "dark")).has(t, `"dark"`)
	}
	g.hit(query(`{ a }`, "X-Theme", "dark", "X-Noise", "1"))
}

func TestReplicasShareEntriesOfTheSameSchemaOnly(t *testing.T) {
	server, shop := testenv.StartRedis(t), gqltest.New()
	replica := func(schema string) *rig {
		store, err := rediscache.New(server.Client(), rediscache.Options{})
		must(t, err)
		return newRigOn(t, core.Config{Store: store}, graphql.Options{Schema: schema}, shop)
	}
	a, b, next := replica(gqltest.SDL), replica(gqltest.SDL), replica(gqltest.SDL+" scalar New")
	const q = `{ album(id: 1) { name } }`
	first := a.miss(query(q))
	if second := b.hit(query(q)); second.text() != first.text() || second.Header().Get("Etag") != first.Header().Get("Etag") {
		t.Errorf("the replica answered %s, want %s", second.text(), first.text())
	}
	next.miss(query(q))

	a.miss(post(persisted(`{ viewer }`, `{ viewer }`)))
	b.hit(post(persisted("", `{ viewer }`)))

	a.miss(query(`mutation { renameAlbum(id: 1, name: "New") { id } }`))
	b.miss(query(q).WithContext(core.Strict(context.Background()))).has(t, "New")
}
