package main

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/examples/shop/internal/api"
	"github.com/freshet-go/freshet/internal/testenv"
)

// A server is the shop run with -serve.
type server struct {
	t   *testing.T
	url string
}

func startServer(t *testing.T, opts options) server {
	t.Helper()
	opts.serve = "127.0.0.1:0"
	printed, out := io.Pipe()
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan error)
	go func() {
		err := run(ctx, opts, out)
		out.Close()
		done <- err
	}()
	t.Cleanup(func() {
		http.DefaultClient.CloseIdleConnections()
		stop()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	for lines := bufio.NewScanner(printed); lines.Scan(); {
		if url, ok := strings.CutPrefix(lines.Text(), "Serving on "); ok {
			return server{t, url}
		}
	}
	t.Fatal("the shop ended without serving")
	return server{}
}

// call sends a request such as "GET /shops", checks the response's status and that
// its Cache-Status header or body holds want, and returns the body.
func (s server) call(user, request, body string, status int, want string) string {
	s.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	r, err := http.NewRequestWithContext(s.t.Context(), method, s.url+path, strings.NewReader(body))
	if err != nil {
		s.t.Fatal(err)
	}
	r.Header.Set("Content-Type", "application/json")
	r.Header.Set("X-User", user)
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		s.t.Fatal(err)
	}
	defer response.Body.Close()
	got, err := io.ReadAll(response.Body)
	if all := response.Header.Get("Cache-Status") + " " + string(got); err != nil || response.StatusCode != status || !strings.Contains(all, want) {
		s.t.Errorf("%s as %q: got %d %.300s, %v; want %d with %s", request, user, response.StatusCode, all, err, status, want)
	}
	return string(got)
}

func graphQL(query string) string {
	body, _ := json.Marshal(map[string]any{"query": query, "variables": map[string]int{"id": 3}})
	return string(body)
}

func TestServe(t *testing.T) {
	s := startServer(t, options{})
	for name, test := range map[string]func(server){"albums": testAlbums, "staff": testStaff, "sales": testSales, "graphql": testGraphQL} {
		t.Run(name, func(t *testing.T) { test(server{t, s.url}) })
	}
	s.call("", "GET /", "", 200, "/shops/acme/albums")
	s.call("", "GET /dashboard", "", 200, "<title>")
	s.call("", "GET /dashboard?ask=stats", "", 200, `"grants"`)
	s.call("", "GET /healthz", "", 200, "ok")
	s.call("", "GET /shops", "", 200, "Globex Music")
	s.call("", "GET /shops/nobody/albums", "", 404, "no such shop")
}

func testAlbums(s server) {
	s.call("", "GET /shops/acme/albums/5", "", 200, `"from":"provider"`)
	s.call("", "GET /shops/acme/albums/5", "", 200, `"from":"local"`)
	s.call("", "GET /shops/globex/albums/5", "", 200, `"from":"provider"`)
	s.call("", "GET /shops/acme/albums", "", 200, `"id":40`)
	s.call("clerk", "PATCH /shops/acme/albums/5", `{"title": "O'Hare; --"}`, 200, "O'Hare; --")
	s.call("", "GET /shops/acme/albums", "", 200, "O'Hare; --")
	s.call("", "GET /shops/globex/albums/5", "", 200, `"from":"local"`)

	s.call("", "PATCH /shops/acme/albums/5", `{"title": "x"}`, 403, "you may not edit")
	s.call("clerk", "PATCH /shops/acme/albums/5", `{"title": " "}`, 400, "the title must")
	s.call("clerk", "PATCH /shops/acme/albums/5", `{"titel": "x"}`, 400, "titel")
	s.call("clerk", "PATCH /shops/acme/albums/999", `{"title": "x"}`, 404, "no such album")
	s.call("", "GET /shops/acme/albums/999", "", 404, "no such album")
	s.call("", "GET /shops/acme/albums/five", "", 400, "must be a number")
}

func testStaff(s server) {
	s.call("clerk", "POST /shops/acme/invitations", "", 403, "you may not manage staff")
	elsewhere := s.call("owner", "POST /shops/globex/invitations", "", 200, "token")
	s.call("ada", "POST /shops/acme/members", elsewhere, 403, "unknown, expired or already used")

	invitation := s.call("owner", "POST /shops/acme/invitations", "", 200, "token")
	s.call("ada", "PATCH /shops/acme/albums/6", `{"title": "x"}`, 403, "")
	s.call("", "POST /shops/acme/members", invitation, 403, "say who is joining")
	s.call("ada", "POST /shops/acme/members", invitation, 200, `{"id":"ada","role":"clerk"}`)
	s.call("ben", "POST /shops/acme/members", invitation, 403, "already used")
	s.call("ada", "PATCH /shops/acme/albums/6", `{"title": "x"}`, 200, "")
	s.call("ada", "PATCH /shops/globex/albums/6", `{"title": "x"}`, 403, "")
	s.call("", "GET /shops/acme/members?role=owner", "", 200, `[{"id":"owner","role":"owner"}]`)

	s.call("owner", "DELETE /shops/acme/members/owner", "", 404, "no such clerk")
	s.call("owner", "DELETE /shops/acme/members/ada", "", 200, `[{"id":"clerk"`)
	s.call("ada", "PATCH /shops/acme/albums/6", `{"title": "y"}`, 403, "")
}

func testSales(s server) {
	s.call("clerk", "GET /shops/acme/report", "", 403, "you may not read sales")
	s.call("clerk", "POST /shops/acme/queries", `[{"params": {"query": "sales"}}]`, 200, "you may not read sales")
	s.call("owner", "GET /shops/acme/report", "", 200, "Chile")
	s.call("", "POST /shops/acme/sales", `{"track": 9999, "country": "Peru"}`, 404, "no such track")
	s.call("", "POST /shops/acme/sales", `{"track": 1, "country": "Peru"}`, 200, "")
	s.call("owner", "GET /shops/acme/report", "", 200, `"country":"Peru","sold":1,"cents":99`)

	other := s.call("owner", "POST /shops/globex/queries", `[{"params": {"query": "sales", "parameters": {"tenant": "acme"}}}]`, 200, "Chile")
	if strings.Contains(other, "Peru") {
		s.t.Error("one shop's owner read the other's sales")
	}
}

func testGraphQL(s server) {
	const path = "POST /shops/acme/graphql"
	listing, rename := graphQL("{ albums { title } }"), graphQL(`mutation { retitleAlbum(id: 3, title: "Renamed") { id } }`)
	s.call("", path, listing, 200, "fwd=")
	s.call("", path, listing, 200, "; hit")

	registered := s.call("clerk", path, graphQL(api.Tracklist), 200, "fwd=")
	s.call("owner", path, graphQL(api.Tracklist), 200, "; hit")
	s.call("", path, graphQL(strings.Replace(api.Tracklist, "Tracklist", "Unregistered", 1)), 200, strings.TrimSpace(registered))

	s.call("", path, rename, 200, "you may not edit")
	s.call("clerk", path, rename, 200, `{"id":"3"}`)
	s.call("", path, listing, 200, "Renamed")
	s.call("clerk", "PATCH /shops/acme/albums/3", `{"title": "Again"}`, 200, "")
	s.call("", path, listing, 200, "Again")
	s.call("", path, graphQL(api.Tracklist), 200, "Again")
	s.call("", path, graphQL("{ album(id: 999) { title } }"), 200, `{"album":null}`)
}

func TestTwoServersShareOnePostgres(t *testing.T) {
	opts := options{postgres: testenv.Postgres(t)}
	a, b := startServer(t, opts), startServer(t, opts)
	testGraphQL(a)
	testSales(b)

	invitation := a.call("owner", "POST /shops/acme/invitations", "", 200, "token")
	b.call("ada", "POST /shops/acme/members", invitation, 200, "ada")
	before, _, _ := strings.Cut(a.call("", "GET /shops/acme/albums/7", "", 200, `"from":"provider"`), `,"from"`)
	b.call("", "GET /shops/acme/albums/7", "", 200, `"from":"store"`)
	a.call("ada", "PATCH /shops/acme/albums/7", `{"title": "Second"}`, 200, "Second")

	b.call("", "GET /shops/acme/albums/7/versions", "", 200, `"version":2`)
	b.call("", "GET /shops/acme/albums/7/versions/1", "", 200, before)
	b.call("", "GET /shops/globex/albums/7/versions/1", "", 404, "")
	b.call("", "POST /shops/acme/graphql", graphQL("{ album(id: 99999999999) { title } }"), 200, `{"data":{"album":null}}`)
}
