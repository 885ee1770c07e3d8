package database

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
)

// ReadChinook returns the stock in a folder of Chinook CSV files, or in its
// subfolder csv. It reads genre, artist, album, track, invoice and invoice_line,
// whose first lines name their columns.
func ReadChinook(folder string) (Stock, error) {
	if _, err := os.Stat(filepath.Join(folder, "csv", "album.csv")); err == nil {
		folder = filepath.Join(folder, "csv")
	}
	var s Stock
	artists, invoices := map[int]string{}, map[int]row{}
	for _, file := range []struct {
		table string
		add   func(r *record)
	}{
		{"genre", func(r *record) { s.genres = append(s.genres, row{r.number("genre_id"), r.text("name")}) }},
		{"artist", func(r *record) { artists[r.number("artist_id")] = r.text("name") }},
		{"album", func(r *record) {
			s.albums = append(s.albums, row{r.number("album_id"), r.text("title"), refer(r, "artist_id", artists)})
		}},
		{"track", func(r *record) {
			s.tracks = append(s.tracks, row{r.number("track_id"), r.optional("album_id"), r.optional("genre_id"), r.text("name"), r.cents("unit_price")})
		}},
		{"invoice", func(r *record) {
			invoices[r.number("invoice_id")] = row{r.text("billing_country"), r.time("invoice_date")}
		}},
		{"invoice_line", func(r *record) {
			if invoice := refer(r, "invoice_id", invoices); invoice != nil {
				s.sales = append(s.sales, row{r.number("track_id"), invoice[0], r.cents("unit_price") * r.number("quantity"), invoice[1]})
			}
		}},
	} {
		path := filepath.Join(folder, file.table+".csv")
		if err := readCSV(path, file.add); err != nil {
			return Stock{}, fmt.Errorf("reading %s: %w", path, err)
		}
	}
	return s, nil
}

func readCSV(path string, add func(*record)) error {
	file, err := os.Open(path)
	if err != nil {
		return errors.Unwrap(err) // the caller names the file
	}
	defer file.Close()
	lines := csv.NewReader(unicode.UTF8BOM.NewDecoder().Reader(file))
	var r record
	if r.header, err = lines.Read(); err != nil {
		return fmt.Errorf("the header: %w", err)
	}
	for {
		if r.fields, err = lines.Read(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if add(&r); r.err != nil {
			line, _ := lines.FieldPos(0)
			return fmt.Errorf("line %d: %w", line, r.err)
		}
	}
}

// A record is one line of a file. It remembers the first field that was at fault.
type record struct {
	header, fields []string
	err            error
}

func (r *record) check(ok bool, column, problem string) {
	if !ok && r.err == nil {
		r.err = fmt.Errorf("the column %s %s", column, problem)
	}
}

// text finds a column by either spelling that Chinook comes in: album_id or AlbumId.
func (r *record) text(column string) string {
	i := slices.IndexFunc(r.header, func(name string) bool {
		return strings.EqualFold(strings.ReplaceAll(name, "_", ""), strings.ReplaceAll(column, "_", ""))
	})
	if r.check(i >= 0, column, "is missing"); i < 0 {
		return ""
	}
	return r.fields[i]
}

func (r *record) number(column string) int {
	n, err := strconv.ParseInt(r.text(column), 10, 32)
	r.check(err == nil, column, "is not a whole number")
	return int(n)
}

func (r *record) optional(column string) any {
	if r.text(column) == "" {
		return nil
	}
	return r.number(column)
}

func (r *record) cents(column string) int {
	price, err := strconv.ParseFloat(r.text(column), 64)
	r.check(err == nil && math.Abs(price) < 1e6, column, "is not a price")
	return int(math.Round(price * 100))
}

func (r *record) time(column string) string {
	_, err := time.Parse(time.DateTime, r.text(column))
	r.check(err == nil, column, "is not a time such as "+time.DateTime)
	return r.text(column)
}

func refer[T any](r *record, column string, to map[int]T) T {
	found, ok := to[r.number(column)]
	r.check(ok, column, "refers to no row")
	return found
}
