package limittest

import (
	"bytes"
	"compress/gzip"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	_ "modernc.org/sqlite"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql"
	"github.com/freshet-go/freshet/graphql/gqlclient"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/querycache"
	"github.com/freshet-go/freshet/strategies/graph"
	"github.com/freshet-go/freshet/strategies/smart"
)

const (
	mib = 1 << 20
	// memoryCap bounds all that a refusal allocates, garbage included. So it bounds
	// the work done as well, without a clock.
	memoryCap = 64 * mib

	sdl = `scalar JSON type Node { id: ID! next: Node meta: JSON } type Query { node(of: JSON): Node }`
)

// huge is text that would pass the cap if it were copied once.
var huge = strings.Repeat("x", memoryCap+mib)

// refused requires that attempt fails with an error that holds cause, within the cap.
func refused(t *testing.T, name, cause string, attempt func() error) {
	t.Run(name, func(t *testing.T) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := attempt()
		runtime.ReadMemStats(&after)
		used := after.TotalAlloc - before.TotalAlloc
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %.200v, want an error about %q", err, cause)
		}
		if used > memoryCap {
			t.Errorf("it allocated %d MiB, and the cap is %d", used/mib, memoryCap/mib)
		}
	})
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func errorOf[T any](_ T, err error) error { return err }

func newHub(t *testing.T) *core.Hub {
	hub := must(core.New(core.Config{Logger: slog.New(slog.DiscardHandler)}))
	t.Cleanup(func() { hub.Close() })
	return hub
}

// endless returns a body that begins with start, and has no end worth waiting for.
func endless(start string) io.Reader {
	parts := []io.Reader{strings.NewReader(start)}
	for range 10 {
		parts = append(parts, strings.NewReader(huge))
	}
	return io.MultiReader(parts...)
}

// post returns the status and the body of a handler's answer, as an error.
func post(h http.Handler, body io.Reader) error {
	r, w := httptest.NewRequest(http.MethodPost, "/", body), httptest.NewRecorder()
	r.Header.Set("Content-Type", "application/json")
	h.ServeHTTP(w, r)
	return fmt.Errorf("status %d: %s", w.Code, w.Body)
}

// endlessServer answers each request with an endless body, and uses no network.
type endlessServer struct{}

func (endlessServer) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, ContentLength: -1, Body: io.NopCloser(endless(`{"data":"`))}, nil
}

func TestKeysAndBatches(t *testing.T) {
	cache := must(core.Define(newHub(t), core.Spec[string, int]{
		Name: "lengths", Scope: core.PerTenant,
		Provider: core.ProviderFunc[string, int](func(_ context.Context, key string) (int, error) { return len(key), nil }),
	}))
	as := func(tenant string) context.Context { return core.WithScope(t.Context(), core.Scope{Tenant: tenant}) }
	// A key is measured once it is encoded, which copies it.
	long, keys := huge[:200*core.MaxKeyBytes], make([]string, 100*core.MaxBatch)
	refused(t, "a key", "too large", func() error { return errorOf(cache.Get(as("a"), long)) })
	refused(t, "a key to set", "too large", func() error { return cache.Set(as("a"), long, 1) })
	refused(t, "a tenant", "too large", func() error { return errorOf(cache.Get(as(long), "k")) })
	refused(t, "a batch", "too large", func() error { return errorOf(cache.GetMany(as("a"), keys)) })
}

func TestResponsesToClients(t *testing.T) {
	const url = "http://localhost/"
	client := &http.Client{Transport: endlessServer{}}
	refused(t, "a conditional provider's", "MaxResponseBytes", func() error {
		return errorOf(smart.HTTP(func(int) string { return url }, smart.HTTPOptions[[]byte]{HTTPClient: client}).Load(t.Context(), 1))
	})
	queries := must(querycache.NewClient(url, querycache.ClientOptions{HTTPClient: client, MaxResponseBytes: 8 * mib}))
	refused(t, "the query cache's", "MaxResponseBytes", func() error { return errorOf(queries.Run(t.Context(), querycache.Request{Query: "q"})) })
	cache := must(graph.Define(newHub(t), graph.Spec{Name: "graph", Scope: core.Global, Schema: must(graph.NewSchema(sdl, graph.Policies{}))}))
	operations := must(gqlclient.New(url, cache, gqlclient.Options{HTTPClient: client, MaxResponseBytes: 8 * mib}))
	refused(t, "GraphQL's", "MaxResponseBytes", func() error { return errorOf(operations.Do(t.Context(), graph.Request{Query: "{node{id}}"})) })
}

// documents are within the limit on size, and far past one of the others.
func documents() map[string]string {
	var doubling strings.Builder
	for i := range 40 {
		fmt.Fprintf(&doubling, " fragment F%d on Node{...F%d ...F%[2]d a:next{...F%[2]d} b:next{...F%[2]d}}", i, i+1)
	}
	return map[string]string{
		"tokens":             "{node{" + strings.Repeat("id ", 300_000) + "}}",
		"depth":              "{node{" + strings.Repeat("next{", 100_000) + "id" + strings.Repeat("}", 100_002),
		"depth of a value":   "{node(of:" + strings.Repeat("[", 400_000) + strings.Repeat("]", 400_000) + "){id}}",
		"doubling fragments": "{node{...F0}} fragment F40 on Node{id}" + doubling.String(),
	}
}

func TestGraphQLRequests(t *testing.T) {
	handler := must(graphql.New(newHub(t), graphql.Options{Schema: sdl})).Handler(http.NotFoundHandler())
	refused(t, "a body", "status 413", func() error { return post(handler, endless(`{"query":"`)) })
	batch := "[" + strings.Repeat("{},", 300_000) + "{}]"
	refused(t, "a batch", "status 400", func() error { return post(handler, strings.NewReader(batch)) })
	for name, text := range documents() {
		refused(t, name, "status 400", func() error { return post(handler, strings.NewReader(`{"query":"`+text+`"}`)) })
	}
}

func TestACompressedGraphQLResponseIsNotExpanded(t *testing.T) {
	var packed bytes.Buffer
	w := must(gzip.NewWriterLevel(&packed, gzip.BestSpeed))
	must(io.Copy(w, strings.NewReader(`{"data":{"node":{"id":"`+huge+`"}}}`)))
	w.Close()
	handler := must(graphql.New(newHub(t), graphql.Options{Schema: sdl})).Handler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Content-Encoding", "gzip")
		must(w.Write(packed.Bytes()))
	}))
	refused(t, "for the cache", "not stored", func() error {
		r, w := httptest.NewRequest(http.MethodGet, "/?query={node{id}}", nil), httptest.NewRecorder()
		r.Header.Set("Accept-Encoding", "gzip")
		handler.ServeHTTP(w, r)
		if strings.Contains(w.Header().Get("Cache-Status"), "stored") || !bytes.Equal(w.Body.Bytes(), packed.Bytes()) {
			return fmt.Errorf("%d bytes, with %v", w.Body.Len(), w.Header())
		}
		return errors.New("passed on, and not stored")
	})
}

func TestGraphs(t *testing.T) {
	schema := must(graph.NewSchema(sdl, graph.Policies{}))
	g, q := must(graph.New(schema, graph.Options{MaxPayloadBytes: mib})), must(schema.Query(graph.Request{Query: "{node{id meta}}"}))
	payload, nested := []byte(huge), []byte(`{"node":{"id":"1","meta":`+strings.Repeat("[", mib/2))
	refused(t, "a payload", "too large", func() error { return g.Write(q, payload) })
	refused(t, "depth of a scalar", "deep", func() error { return g.Write(q, nested) })
	refused(t, "a document", "limit", func() error { return errorOf(schema.Query(graph.Request{Query: huge})) })
	causes := map[string]string{"tokens": "token limit", "depth": "depth", "depth of a value": "depth", "doubling fragments": "too large"}
	for name, text := range documents() {
		refused(t, name, causes[name], func() error {
			q, err := schema.Query(graph.Request{Query: text})
			if err != nil {
				return err
			}
			// Shared fragments are prepared once, and it is the result that has a limit.
			cycle := must(schema.Query(graph.Request{Query: "{node{id next{id}}}"}))
			return errors.Join(g.Write(cycle, []byte(`{"node":{"id":"1","next":{"id":"1"}}}`)), errorOf(g.Read(q)))
		})
	}
}

func TestQueries(t *testing.T) {
	const numbers = "with recursive n(i) as (select 1 union all select i + 1 from n) "
	run := func(t *testing.T, db querycache.Database) {
		cache := must(querycache.New(t.Context(), newHub(t), db, querycache.Definitions{Queries: []querycache.Query{
			{Name: "rows", SQL: numbers + "select i from n"},
			{Name: "bytes", SQL: numbers + "select cast({{ text }} as text) as text from n"},
		}}, querycache.Options{MaxRows: 10_000, MaxBytes: 8 * mib}))
		refused(t, "rows", "limit of 10000 rows", func() error { return errorOf(cache.Run(t.Context(), querycache.Request{Query: "rows"})) })
		// The rows would pass the cap if they were kept. Larger ones would pass it as
		// they are skipped, since the race detector makes pgx's pool drop buffers.
		refused(t, "bytes", "limit of 8388608 bytes", func() error {
			return errorOf(cache.Run(t.Context(), querycache.Request{Query: "bytes", Parameters: querycache.Params{"text": huge[:7_000]}}))
		})
		handler, batch := querycache.NewHandler(cache, querycache.HandlerOptions{}), "["+strings.Repeat("{},", 300_000)+"{}]"
		refused(t, "a body", "status 413", func() error { return post(handler, endless(`[{"params":{"query":"`)) })
		refused(t, "a batch", "status 413", func() error { return post(handler, strings.NewReader(batch)) })
	}
	t.Run("SQLite", func(t *testing.T) {
		db := must(sql.Open("sqlite", ":memory:"))
		defer db.Close()
		run(t, querycache.SQLite(db))
	})
	t.Run("Postgres", func(t *testing.T) {
		pool := must(pgxpool.New(t.Context(), testenv.Postgres(t)))
		defer pool.Close()
		run(t, querycache.Pgx(pool))
	})
	file := []byte(huge)
	refused(t, "a file of definitions", "limit", func() error { return errorOf(querycache.Parse("queries.yaml", file)) })
}
