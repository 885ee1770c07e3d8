package sales

import (
	"context"
	_ "embed"
	"fmt"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/examples/shop/internal/database"
	"github.com/freshet-go/freshet/examples/shop/internal/staff"
	"github.com/freshet-go/freshet/examples/shop/internal/tenant"
	"github.com/freshet-go/freshet/examples/shop/internal/web"
	"github.com/freshet-go/freshet/querycache"
)

//go:embed sql/sell.sql
var sellSQL string

// A Line is the sales of one genre in one country.
type Line struct {
	Genre   string `json:"genre"`
	Country string `json:"country"`
	Sold    int    `json:"sold"`
	Cents   int    `json:"cents"`
}

// A Sale is the purchase of one track.
type Sale struct {
	Track   int32  `json:"track"`
	Country string `json:"country"`
}

// A Service records and reports sales. Each call is for the tenant and user in its
// context.
type Service struct {
	db      *database.DB
	queries *querycache.Cache
	staff   *staff.Service
}

func newService(db *database.DB, queries *querycache.Cache, s *staff.Service) *Service {
	return &Service{db, queries, s}
}

// Sell records a sale. It invalidates nothing: the report's validation notices.
func (s *Service) Sell(ctx context.Context, sale Sale) error {
	if err := web.CheckText("country", sale.Country); err != nil {
		return err
	}
	found, err := s.db.Change(ctx, sellSQL, tenant.ID(ctx), sale.Track, sale.Country)
	if err == nil && !found {
		return fmt.Errorf("no such track: %w", core.ErrNotFound)
	}
	return err
}

// Report returns the sales by genre and country, the largest first.
func (s *Service) Report(ctx context.Context) ([]Line, error) {
	request := querycache.Request{Query: "sales"}
	if err := s.authorize(ctx, &request); err != nil {
		return nil, err
	}
	return querycache.Select[Line](ctx, s.queries, request)
}

// authorize confines a request to the caller's tenant, whatever it asked for.
func (s *Service) authorize(ctx context.Context, request *querycache.Request) error {
	request.Parameters = querycache.Params{"tenant": tenant.ID(ctx)}
	return s.staff.Require(ctx, staff.ReadSales)
}
