package graphql_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/freshet-go/freshet/graphql"
	"github.com/freshet-go/freshet/internal/gqltest"
)

const (
	rename = `mutation { renameAlbum(id: 1, name: "New") { id } }`
	album  = `{ album(id: 1) { name } }`
	artist = `{ artist(id: 1) { name } }`
)

func upload(operations string) *http.Request {
	var body bytes.Buffer
	w := multipart.NewWriter(&body)
	_ = w.SetBoundary("boundary")
	_ = w.WriteField("operations", operations)
	_ = w.WriteField("0", strings.Repeat("file", 500_000))
	w.Close()
	return post(body.String(), "Content-Type", w.FormDataContentType())
}

func TestOtherFormsPassUnchangedAndTheirMutationsInvalidate(t *testing.T) {
	single := `{"query":` + quoted(rename) + `}`
	for name, c := range map[string]struct {
		request func() *http.Request
		stale   int // the album's response, then the artist's
	}{
		"batch":            {func() *http.Request { return post(`[{"query":"{ viewer }"}, ` + single + `]`) }, 1},
		"batch of queries": {func() *http.Request { return post(`[{"query":"{ viewer }"}]`) }, 0},
		"upload":           {func() *http.Request { return upload(single) }, 1},
		"batched upload":   {func() *http.Request { return upload(`[` + single + `]`) }, 1},
		"bare document":    {func() *http.Request { return post(rename, "Content-Type", "application/graphql") }, 1},
		"form": {func() *http.Request {
			return post("query="+rename, "Content-Type", "application/x-www-form-urlencoded")
		}, 1},
		"no content type": {func() *http.Request { return post(single, "Content-Type", "") }, 1},
		"gzip":            {func() *http.Request { return post(zipped(single), "Content-Encoding", "gzip") }, 1},
		"GET":             {func() *http.Request { return get("query", rename) }, 1},
		"second operation": {func() *http.Request {
			return post(`{"query":"query A { viewer } mutation B { play(albumId: 1) { id } }","operationName":"B"}`)
		}, 1},
		"stored document": {func() *http.Request { return post(`{"documentId":"abc"}`) }, 2},
		"brotli":          {func() *http.Request { return post("?", "Content-Encoding", "br") }, 2},
		"newer syntax":    {func() *http.Request { return query(`mutation { play(albumId: 1)? { id } }`) }, 2},
		"syntax error":    {func() *http.Request { return query(`{ album(`) }, 0},
		"subscription":    {func() *http.Request { return query(`subscription { a }`) }, 0},
		"defer":           {func() *http.Request { return query(`{ ... @defer { viewer } }`) }, 0},
		"playground":      {func() *http.Request { return get() }, 0},
		"preflight":       {func() *http.Request { return httptest.NewRequest(http.MethodOptions, "/graphql", nil) }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			var got string
			describe := func(r *http.Request) string {
				body, _ := io.ReadAll(r.Body)
				return r.Method + r.URL.String() + r.Header.Get("Content-Type") + string(body)
			}
			origin := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				got = describe(r)
				fixed(ok, "X-Server", "1")(w, r)
			})
			g := newRig(t, graphql.Options{Schema: gqltest.SDL}, origin)
			stale := g.stale([]string{album, artist}, func() {
				want := serve(origin, c.request())
				for range 2 {
					if sameAnswer(t, g.miss(c.request()), want); got != describe(c.request()) {
						t.Errorf("the server got %.200s", got)
					}
				}
			})
			if len(stale) != c.stale {
				t.Errorf("it made %q stale, want %d", stale, c.stale)
			}
		})
	}
}

func TestGarbageThatTheServerRefusesInvalidatesNothing(t *testing.T) {
	g, shop := newShop(t, graphql.Options{})
	g.warm(album)
	for _, body := range []string{``, `{`, `[]`, `7`, `null`, `{"query":7}`, `{"id":"1"}`, `{"query":"{ viewer }","variables":[]}`} {
		sameAnswer(t, g.miss(post(body)), serve(shop, post(body)))
	}
	g.hit(query(album))
}

func TestStreamedAnswerArrivesInParts(t *testing.T) {
	for _, q := range []string{`{ viewer }`, `subscription { a }`, rename} {
		ended := make(chan struct{})
		next := make(chan struct{})
		g := newRig(t, graphql.Options{Schema: gqltest.SDL}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Accept") == "" {
				fixed(ok)(w, r)
				return
			}
			defer close(ended)
			w.Header().Set("Content-Type", "text/event-stream")
			for range 2 {
				fmt.Fprint(w, "data\n")
				w.(http.Flusher).Flush()
				<-next
			}
			if q != rename {
				<-r.Context().Done()
			}
		}))
		g.warm(album)
		r, err := http.NewRequest(http.MethodPost, g.listen(), strings.NewReader(`{"query":`+quoted(q)+`}`))
		must(t, err)
		res, err := http.DefaultClient.Do(with(r, "Content-Type", "application/json", "Accept", "text/event-stream"))
		must(t, err)
		lines := bufio.NewReader(res.Body)
		for range 2 {
			_, err := lines.ReadString('\n')
			must(t, err)
			g.expect(query(album), q != rename)
			next <- struct{}{}
		}
		res.Body.Close()
		<-ended
	}
}

// socketServer answers each message with a result and then its end.
func socketServer(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Upgrade") == "" {
		fixed(ok)(w, r)
		return
	}
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{CompressionMode: websocket.CompressionContextTakeover})
	if err != nil {
		return
	}
	defer func() { _ = conn.CloseNow() }()
	conn.SetReadLimit(-1)
	for ctx := context.Background(); ; {
		if _, _, err := conn.Read(ctx); err != nil {
			return
		}
		_ = conn.Write(ctx, websocket.MessageText, []byte(`{"id":"1","type":"complete"}`))
	}
}

func (g *rig) dial() func(query string) error {
	ctx := g.t.Context()
	conn, _, err := websocket.Dial(ctx, g.listen(), &websocket.DialOptions{CompressionMode: websocket.CompressionContextTakeover}) //nolint:bodyclose // Dial does
	must(g.t, err)
	g.t.Cleanup(func() { _ = conn.CloseNow() })
	return func(query string) error {
		_ = conn.Write(ctx, websocket.MessageText, []byte(`{"id":"1","type":"subscribe","payload":{"query":`+quoted(query)+`}}`))
		_, _, err := conn.Read(ctx)
		return err
	}
}

func TestMutationOverAWebSocketInvalidates(t *testing.T) {
	g := newRig(t, graphql.Options{Schema: gqltest.SDL}, http.HandlerFunc(socketServer))
	send := g.dial()
	g.warm(album, artist)
	must(t, send(rename+strings.Repeat(" ", 70_000)))
	g.miss(query(album))
	must(t, send(`subscription { a }`))
	g.hit(query(album))
	g.hit(query(artist))
}

func TestAllowListHoldsOnAWebSocket(t *testing.T) {
	g := newRig(t, graphql.Options{AllowList: []string{album}, AllowListOnly: true}, http.HandlerFunc(socketServer))
	send := g.dial()
	must(t, send(album))
	if send(artist) == nil {
		t.Error("the server answered an operation that is not listed")
	}
}
