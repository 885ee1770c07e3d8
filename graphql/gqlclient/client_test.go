package gqlclient_test

import (
	"context"
	"errors"
	"io"
	"iter"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	genqlient "github.com/Khan/genqlient/graphql"
	"github.com/vektah/gqlparser/v2/gqlerror"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql/gqlclient"
	"github.com/freshet-go/freshet/internal/gqltest"
	"github.com/freshet-go/freshet/strategies/graph"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// inProcess reaches a handler without a socket, so that synctest can tell when a
// request is blocked. It sends the scope's user as credentials.
type inProcess struct{ http.Handler }

func (h inProcess) Do(req *http.Request) (*http.Response, error) {
	req.Header.Set("Authorization", core.ScopeOf(req.Context()).User)
	recorder := httptest.NewRecorder()
	h.ServeHTTP(recorder, req)
	return recorder.Result(), nil
}

type fixture struct {
	*gqlclient.Client
	t      *testing.T
	ctx    context.Context //nolint:containedctx // a test's shorthand
	server *gqltest.Server
	hub    *core.Hub
	cache  *graph.Cache
}

func newFixture(t *testing.T, policies graph.Policies) fixture {
	f := fixture{t: t, server: gqltest.New(), hub: must(core.New(core.Config{Timeout: time.Minute}))}
	t.Cleanup(func() { _ = f.hub.Close() })
	f.ctx = core.WithScope(t.Context(), core.Scope{User: "ann"})
	f.cache = must(graph.Define(f.hub, graph.Spec{Name: "api", Scope: core.PerUser, Schema: must(graph.NewSchema(gqltest.SDL, policies))}))
	f.Client = must(gqlclient.New("http://localhost", f.cache, gqlclient.Options{HTTPClient: inProcess{f.server}}))
	return f
}

func (f fixture) with(policy gqlclient.Policy) fixture {
	f.ctx = gqlclient.WithPolicy(f.ctx, policy)
	return f
}

func (f fixture) do(query string) ([]byte, error) { return f.Do(f.ctx, graph.Request{Query: query}) }

// want checks a query's answer, and how many calls the server has had in all.
func (f fixture) want(query, want string, calls int) {
	f.t.Helper()
	if got, err := f.do(query); err != nil || string(got) != want || f.server.Calls() != calls {
		f.t.Fatalf("got %s, %v after %d calls\nwant %s after %d", got, err, f.server.Calls(), want, calls)
	}
}

func (f fixture) wantServers(query string, calls int) {
	f.t.Helper()
	f.want(query, f.server.Do(query, nil), calls)
}

const (
	nameQuery = `{album(id:1){name}}`
	oldName   = `{"album":{"name":"Album 1"}}`
	newName   = `{"album":{"name":"New"}}`
	rename    = `mutation{renameAlbum(id:1 name:"New"){name}}`
)

func TestEachPolicyAsksTheServerWhenItShould(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, graph.Policies{})
		if _, err := f.with(gqlclient.CacheOnly).do(nameQuery); !strings.Contains(err.Error(), "missing album") {
			t.Fatalf("got %v", err)
		}
		f.want(nameQuery, oldName, 1)
		f.want(nameQuery, oldName, 1)
		f.with(gqlclient.NetworkOnly).want(nameQuery, oldName, 2)

		f.server.Do(rename, nil)
		_, release := f.server.Hold()
		if got := must(f.with(gqlclient.CacheAndNetwork).do(nameQuery)); string(got) != oldName {
			t.Fatalf("got %s", got)
		}
		release()
		synctest.Wait()
		f.with(gqlclient.CacheOnly).want(nameQuery, newName, 3)
	})
}

func TestAMutationShowsInQueriesThatNeverAskedForAnID(t *testing.T) {
	f := newFixture(t, graph.Policies{})
	const search = `{search(text:"1"){...on Node{name}}}`
	f.wantServers(search, 1)
	f.want(rename, `{"renameAlbum":{"name":"New"}}`, 2)
	if got := string(must(f.do(search))); !strings.HasPrefix(got, `{"search":[{"name":"Artist 1"},{"name":"New"},{}`) || f.server.Calls() != 2 {
		t.Fatalf("got %s after %d calls", got, f.server.Calls())
	}
}

func TestManyCallersOfOneQueryShareACallAndGetExactlyTheirFields(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, graph.Policies{})
		const query = `{nodes{...on Album{year id:name artist{name}} ...on Artist{stats{plays}} name}}`
		want := f.server.Do(query, nil)
		_, release := f.server.Hold()
		var callers sync.WaitGroup
		for range 20 {
			callers.Go(func() {
				if got, err := f.with(gqlclient.NetworkOnly).do(query); string(got) != want {
					t.Errorf("got %s, %v\nwant %s", got, err, want)
				}
			})
		}
		synctest.Wait()
		release()
		callers.Wait()
		f.want(query, want, 1)
	})
}

func TestQueriesThatDifferInALiteralAnAliasOrADefaultGetTheirOwnAnswers(t *testing.T) {
	f := newFixture(t, graph.Policies{})
	f.wantServers(`{search(text:"m 1"){__typename}}`, 1)
	f.wantServers(`{search(text:"m  1"){__typename}}`, 2)
	f.wantServers(`{found:search(text:"m 1"){kind:__typename}}`, 2)
	f.wantServers(`query($id:ID!=1){album(id:$id){name}}`, 3)
	f.wantServers(`query($id:ID!=2){album(id:$id){name}}`, 4)
	f.wantServers(`{search(text:"\"\\ \u0001é"){__typename} b:search(text:"""m 2"""){__typename}}`, 5)
}

func TestUsersNeverGetEachOthersAnswers(t *testing.T) {
	ann := newFixture(t, graph.Policies{})
	bob := ann
	bob.ctx = core.WithScope(ann.ctx, core.Scope{User: "bob"})
	ann.want(`{viewer}`, `{"viewer":"ann"}`, 1)
	bob.want(`{viewer}`, `{"viewer":"bob"}`, 2)
	ann.want(`{viewer}`, `{"viewer":"ann"}`, 2)
	if _, err := ann.Do(t.Context(), graph.Request{Query: `{viewer}`}); !errors.Is(err, core.ErrNoScope) {
		t.Fatalf("an anonymous caller got %v", err)
	}
}

func TestANullThatStoodForAnErrorIsNotServedLater(t *testing.T) {
	f := newFixture(t, graph.Policies{})
	const query = `{flaky album(id:1){year}}`
	f.server.Fail(1)
	data, err := f.do(query)
	if list, _ := errors.AsType[gqlerror.List](err); len(list) != 1 || string(data) != `{"flaky":null,"album":{"year":1991}}` {
		t.Fatalf("got %s, %v", data, err)
	}
	f.wantServers(query, 2)
}

func TestAnEmptyListAndANullLookupShowAnObjectOnceItsTypeIsInvalidated(t *testing.T) {
	f := newFixture(t, graph.Policies{})
	const list, lookup = `{albums(filter:{prefix:"New"}){name}}`, `{album(id:7){name}}`
	f.want(list, `{"albums":[]}`, 1)
	f.want(lookup, `{"album":null}`, 2)
	f.server.Do(`mutation{createAlbum(artistId:1 name:"New"){id}}`, nil)
	if err := f.hub.Invalidate(f.ctx, "Album"); err != nil {
		t.Fatal(err)
	}
	f.want(list, `{"albums":[{"name":"New"}]}`, 3)
	f.want(lookup, newName, 4)
}

func TestQueriesThatAlternateOnAnObjectWithoutAnIDStopFetching(t *testing.T) {
	f := newFixture(t, graph.Policies{})
	f.server.Do(`mutation{play(albumId:1){id}}`, nil)
	for round := range 3 {
		f.wantServers(`{album(id:1){stats{score(scale:2)}}}`, min(1+round, 2))
		f.wantServers(`{album(id:1){stats{score(scale:3)}}}`, 2)
	}
}

func TestFragmentsOnAUnionSelectDifferentFieldsOfOneNestedObject(t *testing.T) {
	f := newFixture(t, graph.Policies{})
	const query = `{search(text:"1"){...on Artist{stats{plays}} ...on Album{stats{score}} ...on Album{stats{plays}}}}`
	f.wantServers(query, 1)
	f.wantServers(query, 1)
}

func TestAListWithAnEvictedMemberIsFetchedAgain(t *testing.T) {
	f := newFixture(t, graph.Policies{})
	f.wantServers(`{albums{name}}`, 1)
	must(f.cache.Graph(f.ctx)).Evict(graph.ID{Type: "Album", Key: "3"})
	f.wantServers(`{albums{name}}`, 2)
}

func TestIntrospectionIsCachedLikeAnyQuery(t *testing.T) {
	f := newFixture(t, graph.Policies{})
	const query = `{__type(name:"Stats"){kind fields{name type{ofType{name}}}}}`
	f.wantServers(query, 1)
	f.wantServers(query, 1)
}

func TestAllPagesGrowsWithEachPageFetched(t *testing.T) {
	f := newFixture(t, pagedPolicies)
	const query = `query($after:String){albumPages(after:$after){edges{cursor} pageInfo{endCursor}}}`
	must(f.Do(f.ctx, graph.Request{Query: query}))
	got := must(f.Do(f.ctx, graph.Request{Query: query, Variables: graph.Vars{"after": "2"}, AllPages: true}))
	if want := f.server.Do(`{albumPages(first:4){edges{cursor} pageInfo{endCursor}}}`, nil); string(got) != want {
		t.Fatalf("got %s\nwant %s", got, want)
	}
}

// watch returns a function that checks the next result of a watch.
func (f fixture) watch(query string) func(want string) {
	next, stop := iter.Pull2(f.Watch(f.ctx, graph.Request{Query: query}))
	f.t.Cleanup(stop)
	return func(want string) {
		f.t.Helper()
		if got, err, _ := next(); string(got) != want {
			f.t.Fatalf("told %s, %v, want %s", got, err, want)
		}
	}
}

func TestAWatchStartsByItsPolicy(t *testing.T) {
	for policy, results := range map[gqlclient.Policy][]string{
		gqlclient.CacheFirst: {oldName}, gqlclient.CacheOnly: {oldName},
		gqlclient.NetworkOnly: {newName}, gqlclient.CacheAndNetwork: {oldName, newName},
	} {
		f := newFixture(t, graph.Policies{})
		f.want(nameQuery, oldName, 1)
		f.server.Do(rename, nil)
		told := f.with(policy).watch(nameQuery)
		for _, want := range results {
			told(want)
		}
		must(f.do(`mutation{renameAlbum(id:1 name:"Last"){name}}`))
		told(`{"album":{"name":"Last"}}`)
	}
}

func TestAnOptimisticMutationIsReplacedByItsResultOrRolledBack(t *testing.T) {
	f := newFixture(t, graph.Policies{})
	told := f.watch(nameQuery)
	told(oldName)
	name := must(f.cache.Schema().Fragment(graph.ID{Type: "Album", Key: "1"}, graph.Request{Query: `fragment F on Album{name}`}))
	f.ctx = gqlclient.WithEffects(f.ctx, graph.Effects{
		Optimistic: func(tx *graph.Tx) error { return tx.Write(name, []byte(`{"name":"Guess"}`)) },
	})
	for _, c := range []struct{ mutation, outcome string }{{`mutation{renameAlbum(id:1 name:""){name}}`, oldName}, {rename, newName}} {
		reached, release := f.server.Hold()
		errs := make(chan error)
		go func() { _, err := f.do(c.mutation); errs <- err }()
		<-reached
		told(`{"album":{"name":"Guess"}}`)
		release()
		if err := <-errs; (err == nil) != (c.mutation == rename) {
			t.Fatalf("%s: got %v", c.mutation, err)
		}
		told(c.outcome)
	}
}

func TestTheClientServesGenqlientOverHTTP(t *testing.T) {
	f := newFixture(t, graph.Policies{})
	server := httptest.NewServer(f.server)
	defer server.Close()
	var client genqlient.Client = must(gqlclient.New(server.URL, f.cache, gqlclient.Options{}))
	type variables struct {
		ID string `json:"id"`
	}
	for range 2 {
		var data struct {
			Album struct{ Meta struct{ Serial int64 } }
		}
		req := &genqlient.Request{OpName: "get", Query: `query get($id:ID!){album(id:$id){meta}}`, Variables: &variables{"1"}}
		err := client.MakeRequest(f.ctx, req, &genqlient.Response{Data: &data})
		if err != nil || data.Album.Meta.Serial != 9007199254740993001 || f.server.Calls() != 1 {
			t.Fatalf("got %v, %v after %d calls", data, err, f.server.Calls())
		}
	}
	f.server.Fail(1)
	var resp genqlient.Response
	if err := client.MakeRequest(f.ctx, &genqlient.Request{Query: `{flaky}`}, &resp); err == nil || len(resp.Errors) != 1 {
		t.Fatalf("got %+v, %v", resp, err)
	}
}

func TestABadResponseIsAnErrorThatNamesItsCause(t *testing.T) {
	for _, c := range []struct {
		status      int
		body, cause string
	}{
		{502, `no upstream`, "502"},
		{400, `{"errors":[{"message":"refused"}]}`, "refused"},
		{200, `<html>`, "not a GraphQL response"},
		{200, `{"data":null}`, "neither data nor errors"},
		{200, `{"data":[]}`, "want an object"},
		{200, `{"data":{"album":{}}}`, "album.name: the field is missing"},
		{200, `{"data":{"album":{"name":7}}}`, "album.name: got 7"},
		{200, strings.Repeat(" ", 101), "MaxResponseBytes"},
	} {
		f := newFixture(t, graph.Policies{})
		handler := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, c.body)
		})
		f.Client = must(gqlclient.New("http://localhost", f.cache, gqlclient.Options{HTTPClient: inProcess{handler}, MaxResponseBytes: 100}))
		if data, err := f.do(nameQuery); data != nil || err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s: got %s, %v", c.body, data, err)
		}
		if size := must(f.cache.Graph(f.ctx)).Snapshot().Bytes(); size != 0 {
			t.Errorf("%s was stored", c.body)
		}
	}
}
