package gqltest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/99designs/gqlgen/graphql"
)

// newShop makes artists 1 to 3 and albums 1 to 6. Album n is "Album n", and is by
// artist 1, 2, 3, 1, 2, 3.
func newShop() *shop {
	s := &shop{}
	for n := 1; n <= 3; n++ {
		s.artists = append(s.artists, &Artist{ID: strconv.Itoa(n), Name: fmt.Sprint("Artist ", n), shop: s})
	}
	for n := range 6 {
		s.create(s.artists[n%3], fmt.Sprint("Album ", n+1))
	}
	return s
}

func (s *shop) create(artist *Artist, name string) *Album {
	s.created++
	n := s.created
	album := &Album{ID: strconv.Itoa(n), Name: name, Artist: artist, Discs: [][]int{{n, n + 1}, {}}}
	if n%3 != 0 {
		album.Year = new(1990 + n)
		album.Meta = map[string]any{"serial": json.Number(fmt.Sprint("900719925474099300", n)), "notes": []any{"é\n", nil}}
	}
	for number := 1; number <= n%4; number++ {
		album.Tracks = append(album.Tracks, &Track{album.ID, number, fmt.Sprintf("Track %d.%d", n, number)})
	}
	s.albums = append(s.albums, album)
	return album
}

// resolver runs with the server's lock held for the whole operation.
type resolver struct{ *Server }

func (r resolver) Query() QueryResolver       { return r }
func (r resolver) Mutation() MutationResolver { return r }

func (r resolver) Album(_ context.Context, id string) (*Album, error) { return r.shop.album(id), nil }

func (r resolver) Artist(_ context.Context, id string) (*Artist, error) {
	return r.shop.artist(id), nil
}

func (s *shop) album(id string) *Album {
	return find(s.albums, func(a *Album) bool { return a.ID == id })
}

func (s *shop) artist(id string) *Artist {
	return find(s.artists, func(a *Artist) bool { return a.ID == id })
}

func find[T any](items []*T, match func(*T) bool) *T {
	if i := slices.IndexFunc(items, match); i >= 0 {
		return items[i]
	}
	return nil
}

func (r resolver) Albums(_ context.Context, filter AlbumFilter, offset, limit int) ([]*Album, error) {
	return window(r.shop.where(filter.admits), offset, limit), nil
}

func (r resolver) AlbumPages(_ context.Context, first int, after *string) (*AlbumConnection, error) {
	albums := r.shop.albums
	start := slices.IndexFunc(albums, func(a *Album) bool { return after != nil && a.ID == *after }) + 1
	page := &AlbumConnection{TotalCount: len(albums), PageInfo: PageInfo{HasNextPage: start+first < len(albums)}}
	for _, album := range window(albums, start, first) {
		page.Edges = append(page.Edges, &AlbumEdge{album.ID, album})
		page.PageInfo.EndCursor = &album.ID
	}
	return page, nil
}

func (r resolver) Nodes(context.Context) ([]Node, error) {
	var nodes []Node
	for _, artist := range r.shop.artists {
		nodes = append(nodes, artist)
	}
	for _, album := range r.shop.albums {
		nodes = append(nodes, album)
	}
	return nodes, nil
}

func (r resolver) Search(_ context.Context, text string) ([]Result, error) {
	var results []Result
	offer := func(name string, result Result) {
		if strings.Contains(name, text) {
			results = append(results, result)
		}
	}
	for _, artist := range r.shop.artists {
		offer(artist.Name, artist)
	}
	for _, album := range r.shop.albums {
		offer(album.Name, album)
		for _, track := range album.Tracks {
			offer(track.Title, track)
		}
	}
	return results, nil
}

func (r resolver) Viewer(ctx context.Context) (*string, error) {
	if who := graphql.GetOperationContext(ctx).Headers.Get("Authorization"); who != "" {
		return &who, nil
	}
	return nil, nil
}

func (r resolver) Flaky(context.Context) (*string, error) {
	if r.failures.Add(-1) >= 0 {
		return nil, errors.New("flaky failed")
	}
	return new("ok"), nil
}

func (r resolver) CreateAlbum(_ context.Context, artistID, name string) (*Album, error) {
	artist := r.shop.artist(artistID)
	if artist == nil {
		return nil, fmt.Errorf("no artist %s", artistID)
	}
	return r.shop.create(artist, name), nil
}

func (r resolver) RenameAlbum(_ context.Context, id, name string) (*Album, error) {
	if name == "" {
		return nil, errors.New("an album needs a name")
	}
	album := r.shop.album(id)
	if album != nil {
		album.Name = name
	}
	return album, nil
}

func (r resolver) RenameArtist(_ context.Context, id, name string) (*Artist, error) {
	artist := r.shop.artist(id)
	if artist != nil {
		artist.Name = name
	}
	return artist, nil
}

func (r resolver) Play(_ context.Context, albumID string) (*Album, error) {
	album := r.shop.album(albumID)
	if album != nil {
		album.Stats.Plays++
	}
	return album, nil
}

func (r resolver) DeleteAlbum(_ context.Context, id string) (bool, error) {
	found := r.shop.album(id) != nil
	r.shop.albums = r.shop.where(func(a *Album) bool { return a.ID != id })
	return found, nil
}
