package database

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// The shops that exist. Each starts with a copy of the same stock, under the same
// ids, and with the same staff.
var (
	tenants = []row{{"acme", "Acme Records"}, {"globex", "Globex Music"}}
	staff   = []row{{"owner", "owner"}, {"clerk", "clerk"}}
)

type row = []any

// A Stock is a catalogue and its past sales: [Generated], or from [ReadChinook].
type Stock struct {
	genres []row // id, name
	albums []row // id, title, artist
	tracks []row // id, album_id, genre_id, name, cents
	sales  []row // track_id, country, cents, sold_at
}

// seed replaces all rows with the stock, unless they already came from it.
func (db *DB) seed(ctx context.Context, stock Stock) error {
	digest := fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%#v", stock)))
	var held string
	err := db.QueryRowContext(ctx, "select digest from seed").Scan(&held)
	if held == digest || err != nil && !errors.Is(err, sql.ErrNoRows) {
		return err
	}

	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // it fails only after the commit
	for table, rows := range map[string][]row{
		"seed": {{digest}}, "tenant": tenants, "genre": stock.genres,
		"member": perTenant(staff), "album": perTenant(stock.albums), "track": perTenant(stock.tracks), "sale": perTenant(stock.sales),
	} {
		if err := replaceRows(ctx, tx, table, rows); err != nil {
			return fmt.Errorf("filling %s: %w", table, err)
		}
	}
	return tx.Commit()
}

func perTenant(rows []row) []row {
	var all []row
	for _, tenant := range tenants {
		for _, r := range rows {
			all = append(all, slices.Concat(tenant[:1], r))
		}
	}
	return all
}

func replaceRows(ctx context.Context, tx *sql.Tx, table string, rows []row) error {
	if _, err := tx.ExecContext(ctx, "delete from "+table); err != nil {
		return err
	}
	for chunk := range slices.Chunk(rows, 20) {
		var tuples []string
		var args []any
		for _, r := range chunk {
			marks := make([]string, len(r))
			for i, value := range r {
				args = append(args, value)
				marks[i] = fmt.Sprint("$", len(args))
			}
			tuples = append(tuples, "("+strings.Join(marks, ", ")+")")
		}
		if _, err := tx.ExecContext(ctx, "insert into "+table+" values "+strings.Join(tuples, ", "), args...); err != nil {
			return err
		}
	}
	return nil
}
