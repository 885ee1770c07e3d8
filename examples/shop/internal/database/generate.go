package database

import (
	"math/rand/v2"
	"strings"
	"time"
)

// Generated returns a small made-up stock, the same on every call.
func Generated() Stock {
	const albums, tracksPerAlbum, sales = 40, 8, 600
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(words string) string {
		all := strings.Fields(words)
		return all[random.IntN(len(all))]
	}
	phrase := func() string {
		return pick("Amber Broken Distant Electric Hollow Midnight Paper Quiet Silver Winter") + " " +
			pick("Bridges Currents Engines Gardens Harbours Lanterns Letters Rivers Signals Tides")
	}

	var s Stock
	for i, name := range strings.Fields("Blues Classical Electronic Folk Jazz Pop Rock Soul") {
		s.genres = append(s.genres, row{i + 1, name})
	}
	for album := 1; album <= albums; album++ {
		s.albums = append(s.albums, row{album, phrase(), "The " + phrase()})
		genre := 1 + random.IntN(len(s.genres))
		for range tracksPerAlbum {
			s.tracks = append(s.tracks, row{len(s.tracks) + 1, album, genre, phrase(), 99})
		}
	}
	opened := time.Date(2025, time.January, 1, 9, 0, 0, 0, time.UTC)
	for i := range sales {
		country := pick("Brazil Canada Chile France Germany India Japan Kenya Norway Spain")
		soldAt := opened.Add(time.Duration(i) * 7 * time.Hour).Format(time.DateTime)
		s.sales = append(s.sales, row{1 + random.IntN(len(s.tracks)), country, 99, soldAt})
	}
	return s
}
