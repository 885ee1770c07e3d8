package tour

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"github.com/freshet-go/freshet/examples/shop/internal/sales"
	"github.com/freshet-go/freshet/querycache"
)

// A meter is a transport that signs in as the owner, and counts the bytes in the
// body of the last response.
type meter struct {
	next  http.RoundTripper
	bytes int
}

func (m *meter) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("X-User", "owner")
	response, err := m.next.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	counted := *response
	m.bytes, counted.Body = len(body), io.NopCloser(bytes.NewReader(body))
	return &counted, nil
}

func (t *tour) report(ctx context.Context) (string, error) {
	moved := &meter{next: t.b.transport}
	client, err := querycache.NewClient(t.b.url+"/queries", querycache.ClientOptions{HTTPClient: &http.Client{Transport: moved}})
	if err != nil {
		return "", err
	}
	request := querycache.Request{Query: "sales"}
	if _, err := client.Run(ctx, request); err != nil {
		return "", err
	}
	if err := t.sell(ctx); err != nil {
		return "", err
	}

	lines, err := querycache.Select[sales.Line](ctx, client, request)
	if err != nil {
		return "", err
	}
	stale := moved.bytes
	current, err := client.Run(ctx, request)
	return fmt.Sprintf("after a sale, %d rows moved in %d bytes; when current, %d bytes", len(lines), stale, moved.bytes), errors.Join(err,
		expect("the sale is reported", slices.ContainsFunc(lines, func(l sales.Line) bool { return l.Country == t.newCountry() }), true),
		expect("the client's copy is current", current.Cached, true),
		expect("fewer bytes moved", moved.bytes < stale, true))
}

// sell makes a sale on A, in a country that has none yet.
func (t *tour) sell(ctx context.Context) error {
	sale := sales.Sale{Country: t.newCountry()}
	if err := t.db.QueryRowContext(ctx, "select min(id) from track where tenant = $1 and genre_id is not null", shop).Scan(&sale.Track); err != nil {
		return fmt.Errorf("finding a track to sell: %w", err)
	}
	return t.a.Sales.Sell(ctx, sale)
}
