// Smart serves a SQL report over HTTP, and shows how many bytes a client is sent
// when its copy is stale and when it is current. It needs no server.
package main

import (
	"context"
	"database/sql"
	_ "embed"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"sync/atomic"

	_ "modernc.org/sqlite"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/querycache"
)

var (
	//go:embed schema.sql
	schema string
	//go:embed queries.yaml
	queries []byte
)

type day struct {
	Day   string
	Cents int64
}

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) error {
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		return err
	}
	defer db.Close()
	db.SetMaxOpenConns(1) // each connection would have a database of its own
	if _, err := db.ExecContext(ctx, schema); err != nil {
		return err
	}
	hub, err := core.New(core.Config{})
	if err != nil {
		return err
	}
	defer hub.Close()

	defs, err := querycache.Parse("queries.yaml", queries)
	if err != nil {
		return err
	}
	cache, err := querycache.New(ctx, hub, querycache.SQLite(db), defs, querycache.Options{})
	if err != nil {
		return err
	}
	server := httptest.NewServer(querycache.NewHandler(cache, querycache.HandlerOptions{}))
	defer server.Close()

	var meter meter
	client, err := querycache.NewClient(server.URL, querycache.ClientOptions{HTTPClient: &http.Client{Transport: &meter}})
	if err != nil {
		return err
	}
	for _, step := range []struct{ label, write string }{
		{"first read", ""},
		{"nothing changed", ""},
		{"a sale in Norway", "insert into sale values ('Norway', '2025-01-01', 999, '2025-01-01 09:00:00')"},
		{"a sale in Chile", "insert into sale values ('Chile', '2025-01-01', 999, '2025-01-01 09:00:00')"},
	} {
		if step.write != "" {
			if _, err := db.ExecContext(ctx, step.write); err != nil {
				return err
			}
		}
		days, err := querycache.Select[day](ctx, client, querycache.Request{Query: "daily", Parameters: querycache.Params{"country": "Chile"}})
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "%-17s %d days, %5d bytes\n", step.label+":", len(days), meter.bytes.Swap(0))
	}
	return nil
}

// A meter is an HTTP transport that counts the bytes of the bodies it receives.
type meter struct{ bytes atomic.Int64 }

func (m *meter) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := http.DefaultTransport.RoundTrip(req)
	if err == nil {
		resp.Body = struct {
			io.Reader
			io.Closer
		}{io.TeeReader(resp.Body, m), resp.Body}
	}
	return resp, err
}

func (m *meter) Write(p []byte) (int, error) {
	m.bytes.Add(int64(len(p)))
	return len(p), nil
}
