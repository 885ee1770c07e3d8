package gqltest

import (
	"slices"
	"strings"
)

// A Node is an [Artist] or an [Album].
type Node interface{ isNode() }

// A Result is an [Artist], an [Album] or a [Track].
type Result interface{ isResult() }

// An Artist is the schema's Artist.
type Artist struct {
	ID, Name string
	Stats    Stats
	shop     *shop
}

// Albums returns the artist's first albums.
func (a *Artist) Albums(limit int) []*Album {
	return window(a.shop.where(func(album *Album) bool { return album.Artist == a }), 0, limit)
}

// An Album is the schema's Album.
type Album struct {
	ID, Name string
	Year     *int
	Artist   *Artist
	Stats    Stats
	Tracks   []*Track
	Discs    [][]int
	Meta     any
}

// Price differs by album and by currency.
func (a *Album) Price(currency string) float64 {
	return float64(len(a.Tracks)) + map[string]float64{"USD": 0.99, "EUR": 0.5}[currency]
}

// Stats is the schema's Stats.
type Stats struct{ Plays int }

// Score is the number of plays, scaled.
func (s Stats) Score(scale int) int { return s.Plays * scale }

// A Track is the schema's Track.
type Track struct {
	AlbumID string
	Number  int
	Title   string
}

// An AlbumConnection is a page of albums. A cursor is an album's id.
type AlbumConnection struct {
	TotalCount int
	Edges      []*AlbumEdge
	PageInfo   PageInfo
}

// An AlbumEdge is one album of a page.
type AlbumEdge struct {
	Cursor string
	Node   *Album
}

// PageInfo says where a page ends.
type PageInfo struct {
	EndCursor   *string
	HasNextPage bool
}

// An AlbumFilter picks albums by the start of their name and by year.
type AlbumFilter struct {
	Prefix string
	Since  int
}

func (f AlbumFilter) admits(a *Album) bool {
	return strings.HasPrefix(a.Name, f.Prefix) && (f.Since == 0 || a.Year != nil && *a.Year >= f.Since)
}

func (Artist) isNode()   {}
func (Album) isNode()    {}
func (Artist) isResult() {}
func (Album) isResult()  {}
func (Track) isResult()  {}

type shop struct {
	artists []*Artist
	albums  []*Album
	created int
}

func (s *shop) where(match func(*Album) bool) []*Album {
	return slices.DeleteFunc(slices.Clone(s.albums), func(a *Album) bool { return !match(a) })
}

func window(albums []*Album, offset, limit int) []*Album {
	albums = albums[min(max(offset, 0), len(albums)):]
	return albums[:min(max(limit, 0), len(albums))]
}
