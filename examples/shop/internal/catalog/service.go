package catalog

import (
	"context"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/event"
	"github.com/freshet-go/freshet/examples/shop/internal/staff"
	"github.com/freshet-go/freshet/examples/shop/internal/web"
)

// A Service is the catalogue. Each call is for the tenant and user in its context.
// What it returns is shared with other callers, and must not be changed.
type Service struct {
	repository repository
	albums     albums
	listing    listing
	edited     *event.Event[albumEdited]
	staff      *staff.Service
}

func newService(r repository, a albums, l listing, edited *event.Event[albumEdited], s *staff.Service) *Service {
	return &Service{r, a, l, edited, s}
}

// Album returns an album, and how it was read.
func (s *Service) Album(ctx context.Context, id int) (Album, core.Info, error) {
	return s.albums.Lookup(ctx, id)
}

// Listing returns all albums, in the order of their ids.
func (s *Service) Listing(ctx context.Context) ([]Summary, error) { return s.listing.Get(ctx) }

// Retitle renames an album.
func (s *Service) Retitle(ctx context.Context, id int, title string) error {
	if err := s.staff.Require(ctx, staff.EditCatalog); err != nil {
		return err
	}
	if err := web.CheckText("title", title); err != nil {
		return err
	}
	if err := s.repository.retitle(ctx, id, title); err != nil {
		return err
	}
	return s.edited.Emit(ctx, albumEdited{id})
}
