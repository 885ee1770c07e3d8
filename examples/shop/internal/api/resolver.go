package api

import (
	"context"
	"errors"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/examples/shop/internal/catalog"
)

type resolver struct{ catalog *catalog.Service }

func (r resolver) Query() QueryResolver       { return r }
func (r resolver) Mutation() MutationResolver { return r }

func (r resolver) Album(ctx context.Context, id int) (*catalog.Album, error) {
	album, _, err := r.catalog.Album(ctx, id)
	if errors.Is(err, core.ErrNotFound) {
		return nil, nil
	}
	return &album, err
}

func (r resolver) Albums(ctx context.Context) ([]catalog.Summary, error) {
	return r.catalog.Listing(ctx)
}

func (r resolver) RetitleAlbum(ctx context.Context, id int, title string) (*catalog.Album, error) {
	if err := r.catalog.Retitle(ctx, id, title); err != nil {
		return nil, err
	}
	return r.Album(ctx, id)
}
