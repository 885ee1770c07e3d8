package sales

import (
	"net/http"

	"github.com/freshet-go/freshet/examples/shop/internal/tenant"
	"github.com/freshet-go/freshet/examples/shop/internal/web"
	"github.com/freshet-go/freshet/querycache"
)

func routes(router tenant.Router, s *Service) {
	router.Handle("GET", "/report", web.JSON(func(r *http.Request) ([]Line, error) { return s.Report(r.Context()) }))

	// The same report, for clients that keep it and ask only whether it has changed.
	router.Handle("POST", "/queries", querycache.NewHandler(s.queries, querycache.HandlerOptions{Authorize: s.authorize}))

	router.Handle("POST", "/sales", web.JSON(func(r *http.Request) (Sale, error) {
		sale, err := web.Body[Sale](r)
		if err != nil {
			return sale, err
		}
		return sale, s.Sell(r.Context(), sale)
	}))
}
