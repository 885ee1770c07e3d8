package catalog

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/examples/shop/internal/tenant"
	"github.com/freshet-go/freshet/examples/shop/internal/web"
)

// An albumAnswer also names the tier that answered, for the curious.
type albumAnswer struct {
	Album
	From string `json:"from"`
}

func routes(router tenant.Router, s *Service) {
	router.Handle("GET", "/albums", web.JSON(func(r *http.Request) ([]Summary, error) { return s.Listing(r.Context()) }))

	show := func(r *http.Request) (albumAnswer, error) {
		id, err := web.Number(r, "id")
		if err != nil {
			return albumAnswer{}, err
		}
		album, info, err := s.Album(r.Context(), id)
		return albumAnswer{album, info.Source.String()}, err
	}
	router.Handle("GET", "/albums/{id}", web.JSON(show))

	router.Handle("PATCH", "/albums/{id}", web.JSON(func(r *http.Request) (albumAnswer, error) {
		id, err := web.Number(r, "id")
		if err != nil {
			return albumAnswer{}, err
		}
		body, err := web.Body[struct{ Title string }](r)
		if err != nil {
			return albumAnswer{}, err
		}
		if err := s.Retitle(r.Context(), id, body.Title); err != nil {
			return albumAnswer{}, err
		}
		return show(r)
	}))
}

func historyRoutes(router tenant.Router, history *History) {
	router.Handle("GET", "/albums/{id}/versions", web.JSON(func(r *http.Request) ([]pgcache.Revision, error) {
		id, err := web.Number(r, "id")
		if err != nil {
			return nil, err
		}
		return history.Of(id).List(r.Context(), pgcache.Period{})
	}))

	router.Handle("GET", "/albums/{id}/versions/{version}", web.JSON(func(r *http.Request) (Album, error) {
		id, err := web.Number(r, "id")
		if err != nil {
			return Album{}, err
		}
		version, err := web.Number(r, "version")
		if err != nil {
			return Album{}, err
		}
		album, _, err := history.Of(id).Get(r.Context(), pgcache.AtVersion(uint64(version)))
		if errors.Is(err, pgcache.ErrNoRevision) {
			err = fmt.Errorf("no such version: %w", core.ErrNotFound)
		}
		return album, err
	}))
}
