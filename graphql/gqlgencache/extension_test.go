package gqlgencache_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/99designs/gqlgen/client"
	"github.com/99designs/gqlgen/graphql/handler/testserver"
	"github.com/99designs/gqlgen/graphql/handler/transport"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql"
	"github.com/freshet-go/freshet/graphql/gqlgencache"
	"github.com/freshet-go/freshet/internal/gqltest"
)

func newCache(t *testing.T, opts graphql.Options) *graphql.Cache {
	hub, err := core.New(core.Config{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { hub.Close() })
	opts.TTL = time.Hour
	cache, err := graphql.New(hub, opts)
	if err != nil {
		t.Fatal(err)
	}
	return cache
}

func newShop(t *testing.T, opts graphql.Options) *gqltest.Server {
	opts.Schema = gqlgencache.SDL(gqltest.NewExecutableSchema(gqltest.Config{}))
	return gqltest.New(gqlgencache.New(newCache(t, opts)))
}

func ask(h http.Handler, query, who string) string {
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(fmt.Sprintf(`{"query":%q}`, query)))
	r.Header.Set("Content-Type", "application/json")
	r.Header.Set("Authorization", who)
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w.Body.String()
}

func TestExtensionAnswersAsTheServerDoesAndRunsLess(t *testing.T) {
	cached, plain := newShop(t, graphql.Options{}), gqltest.New()
	cached.Fail(1)
	plain.Fail(1)
	const album = `{ album(id: 1) { name meta } }`
	for i, step := range []struct {
		query, who string
		runs       bool
	}{
		{album, "", true}, {album, "", false},
		{`mutation { renameArtist(id: 1, name: "New") { name } }`, "", true}, {album, "", false},
		{`mutation { renameAlbum(id: 1, name: "<New>") { name } }`, "", true}, {album, "", true}, {album, "", false},
		{`{ viewer }`, "ann", true}, {`{ viewer }`, "bob", true}, {`{ viewer }`, "", true}, {`{ viewer }`, "ann", false},
		{`{ flaky }`, "", true}, {`{ flaky }`, "", true}, {`{ flaky }`, "", false},
	} {
		before := cached.Calls()
		if got, want := ask(cached, step.query, step.who), ask(plain, step.query, step.who); got != want || (cached.Calls() > before) != step.runs {
			t.Errorf("step %d gave %s after %d runs, want %s", i, got, cached.Calls()-before, want)
		}
	}
}

func TestExtensionReportsARefusal(t *testing.T) {
	shop := newShop(t, graphql.Options{AllowListOnly: true})
	if got := ask(shop, `mutation { deleteAlbum(id: 1) }`, ""); !strings.Contains(got, "OPERATION_NOT_ALLOWED") || shop.Calls() != 0 {
		t.Errorf("got %s", got)
	}
}

func TestWebSocketCredentialsAreInTheKey(t *testing.T) {
	shop := newShop(t, graphql.Options{})
	shop.AddTransport(transport.Websocket{})
	for i, token := range []string{"ann", "bob", "ann"} {
		socket := client.New(shop).WebsocketWithPayload(`{ flaky }`, map[string]any{"token": token})
		var data struct{ Flaky string }
		if err := socket.Next(&data); err != nil || data.Flaky != "ok" {
			t.Errorf("socket %d got %+v, %v", i, data, err)
		}
		_ = socket.Next(&data) // its end
		_ = socket.Close()
	}
	if shop.Calls() != 2 {
		t.Errorf("the query ran %d times, want once for each token", shop.Calls())
	}
}

func TestSubscriptionIsAuthorizedAndThenLeftAlone(t *testing.T) {
	server := testserver.New()
	server.AddTransport(transport.Websocket{})
	server.Use(gqlgencache.New(newCache(t, graphql.Options{Authorize: func(_ *http.Request, op graphql.Request) error {
		if op.Name == "Secret" {
			return errors.New("not for you")
		}
		return nil
	}})))
	var data struct{ Name string }
	refused := client.New(server).Websocket(`subscription Secret { name }`)
	defer func() { _ = refused.Close() }()
	if err := refused.Next(&data); err == nil || !strings.Contains(err.Error(), "not for you") {
		t.Errorf("got %v", err)
	}
	socket := client.New(server).Websocket(`subscription { name }`)
	defer func() { _ = socket.Close() }()
	for range 2 {
		go server.SendNextSubscriptionMessage()
		if err := socket.Next(&data); err != nil || data.Name != "test" {
			t.Errorf("got %+v, %v", data, err)
		}
	}
}
