package querycache_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/querycache"
)

// openShop returns a database in memory, and a hub.
func openShop() (*sql.DB, *core.Hub) {
	db := must(sql.Open("sqlite", ":memory:"))
	db.SetMaxOpenConns(1)
	must(db.Exec(shopSQL))
	return db, must(core.New(core.Config{}))
}

func Example() {
	ctx := context.Background()
	db, hub := openShop()
	defer db.Close()
	defer hub.Close()

	cache, err := querycache.New(ctx, hub, querycache.SQLite(db), querycache.Definitions{
		Queries: []querycache.Query{{
			Name:     "sales",
			SQL:      "select country, sum(total) as total from invoice where country in ({{ countries }}) group by 1",
			Cache:    querycache.Smart,
			Validate: "select max(updated_at), count(*) from invoice where country in ({{ countries }})",
		}},
		Views: []querycache.View{{Name: "invoices", Table: "invoice", UpdatedAt: "updated_at"}},
	}, querycache.Options{})
	if err != nil {
		fmt.Println(err)
		return
	}

	type Sale struct{ Country, Total string }
	sales, err := querycache.Select[Sale](ctx, cache, querycache.Request{
		Query:      "sales",
		Parameters: querycache.Params{"countries": []string{"Chile", "Norway"}},
	})
	fmt.Println(sales, err)

	page, err := cache.Run(ctx, querycache.Request{
		View:    "invoices",
		Columns: []string{"id", "total"},
		Filters: []querycache.Filter{{Column: "total", Op: ">", Value: 3}},
		OrderBy: []string{"-total"},
		Limit:   2,
	})
	fmt.Println(page.Rows.Values, page.RowCount, err)
	// Output:
	// [{Chile 14.75} {Norway 7.75}] <nil>
	// [[1 10.5] [3 7.75]] 4 <nil>
}

func ExampleNewHandler() {
	ctx := context.Background()
	db, hub := openShop()
	defer db.Close()
	defer hub.Close()
	defs := must(querycache.Parse("shop.yaml", []byte(shopYAML)))
	cache := must(querycache.New(ctx, hub, querycache.SQLite(db), defs, querycache.Options{}))
	authenticate := func(string) (core.Scope, error) { return core.Scope{Tenant: "Chile"}, nil }

	handler := querycache.NewHandler(cache, querycache.HandlerOptions{
		Scope: func(_ context.Context, header http.Header) (core.Scope, error) {
			return authenticate(header.Get("Authorization"))
		},
		Authorize: func(ctx context.Context, req *querycache.Request) error {
			if req.Query != "sales" {
				return errors.New("not allowed")
			}
			req.Parameters["country"] = core.ScopeOf(ctx).Tenant
			return nil
		},
	})
	server := httptest.NewServer(handler)
	defer server.Close()

	client := must(querycache.NewClient(server.URL, querycache.ClientOptions{Token: "sesame"}))
	for range 2 {
		result, err := client.Run(ctx, querycache.Request{Query: "sales"})
		fmt.Println(result.Rows.Values, result.Cached, err)
	}
	// Output:
	// [[14.75]] false <nil>
	// [[14.75]] true <nil>
}
