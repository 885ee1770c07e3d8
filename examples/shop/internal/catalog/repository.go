package catalog

import (
	"context"
	_ "embed"
	"fmt"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/examples/shop/internal/database"
	"github.com/freshet-go/freshet/examples/shop/internal/tenant"
)

// A Summary is an album without its tracks.
type Summary struct {
	ID     int    `json:"id"`
	Title  string `json:"title"`
	Artist string `json:"artist"`
}

// An Album is a record that a shop sells.
type Album struct {
	Summary
	Tracks []Track `json:"tracks"`
}

// A Track is one piece on an album.
type Track struct {
	ID    int    `json:"id"`
	Name  string `json:"name"`
	Cents int    `json:"cents"`
}

var (
	//go:embed sql/album.sql
	albumSQL string
	//go:embed sql/listing.sql
	listingSQL string
	//go:embed sql/retitle.sql
	retitleSQL string
)

var errNoAlbum = fmt.Errorf("no such album: %w", core.ErrNotFound)

// A repository reads and writes the albums of the tenant in each call's context.
type repository struct{ db *database.DB }

func newRepository(db *database.DB) repository { return repository{db} }

func (r repository) album(ctx context.Context, id int) (Album, error) {
	album := Album{Summary: Summary{ID: id}}
	fields := func(t *Track) []any { return []any{&album.Title, &album.Artist, &t.ID, &t.Name, &t.Cents} }
	tracks, err := database.Select(ctx, r.db, fields, albumSQL, tenant.ID(ctx), id)
	switch {
	case err != nil:
		return Album{}, err
	case len(tracks) == 0:
		return Album{}, errNoAlbum
	case tracks[0] == Track{}:
		tracks = tracks[1:]
	}
	album.Tracks = tracks
	return album, nil
}

func (r repository) listing(ctx context.Context) ([]Summary, error) {
	return database.Select(ctx, r.db, func(s *Summary) []any { return []any{&s.ID, &s.Title, &s.Artist} }, listingSQL, tenant.ID(ctx))
}

func (r repository) retitle(ctx context.Context, id int, title string) error {
	found, err := r.db.Change(ctx, retitleSQL, tenant.ID(ctx), id, title)
	if err == nil && !found {
		return errNoAlbum
	}
	return err
}
