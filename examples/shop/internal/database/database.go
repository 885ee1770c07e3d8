// Package database opens the shop's database, in memory or on Postgres, and stocks
// it. It knows nothing of caching.
package database

import (
	"context"
	"crypto/rand"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	_ "modernc.org/sqlite" // the "sqlite" driver
)

// Schema holds the shop's tables on Postgres.
const Schema = "freshet_shop"

var (
	//go:embed sql/schema.sql
	schemaSQL string
	//go:embed sql/tables.sql
	tablesSQL string
)

// A DB is the shop's database.
type DB struct {
	*sql.DB
	// Pool is the same database for pgx, or nil if it is SQLite.
	Pool *pgxpool.Pool

	keeper  *sql.Conn // an in-memory database ends with its last connection
	queries atomic.Int64
}

// Open returns a database that holds the given stock: in [Schema] of the Postgres
// database at postgresURL or, if that is empty, in memory. Postgres keeps its
// content from run to run, until it is opened with another stock.
func Open(ctx context.Context, postgresURL string, stock Stock) (db *DB, err error) {
	if postgresURL == "" {
		db, err = openSQLite(ctx)
	} else {
		db, err = openPostgres(ctx, postgresURL)
	}
	if err != nil {
		return nil, fmt.Errorf("opening the database: %w", err)
	}
	if err := db.Exclusively(ctx, func() error { return db.prepare(ctx, stock) }); err != nil {
		return nil, errors.Join(fmt.Errorf("preparing the database: %w", err), db.Close())
	}
	return db, nil
}

func openSQLite(ctx context.Context) (*DB, error) {
	db, err := sql.Open("sqlite", "file:/"+rand.Text()+"?vfs=memdb&_pragma=busy_timeout(10000)")
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(8)
	keeper, err := db.Conn(ctx)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &DB{DB: db, keeper: keeper}, nil
}

func openPostgres(ctx context.Context, url string) (*DB, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	config.ConnConfig.RuntimeParams["search_path"] = Schema
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	return &DB{DB: stdlib.OpenDBFromPool(pool), Pool: pool}, nil
}

func (db *DB) prepare(ctx context.Context, stock Stock) error {
	if db.Pool != nil {
		if _, err := db.ExecContext(ctx, schemaSQL); err != nil {
			return err
		}
	}
	if _, err := db.ExecContext(ctx, tablesSQL); err != nil {
		return err
	}
	return db.seed(ctx, stock)
}

// Exclusively runs fn while no other shop on the same database is in such a call.
func (db *DB) Exclusively(ctx context.Context, fn func() error) error {
	if db.Pool == nil {
		return fn()
	}
	conn, err := pgx.ConnectConfig(ctx, db.Pool.Config().ConnConfig)
	if err != nil {
		return err
	}
	defer conn.Close(context.WithoutCancel(ctx)) // releases the lock
	if _, err := conn.Exec(ctx, "select pg_advisory_lock(hashtext($1))", Schema); err != nil {
		return err
	}
	return fn()
}

// Close frees the connections, and with them an in-memory database.
func (db *DB) Close() error {
	if db.Pool != nil {
		defer db.Pool.Close()
		return db.DB.Close()
	}
	return errors.Join(db.keeper.Close(), db.DB.Close())
}

// Queries returns how many times [Select] has been called.
func (db *DB) Queries() int64 { return db.queries.Load() }

// Select runs a query, and scans each row into the fields of a new T.
func Select[T any](ctx context.Context, db *DB, fields func(*T) []any, query string, args ...any) ([]T, error) {
	db.queries.Add(1)
	rows, err := db.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	all := []T{}
	for rows.Next() {
		var row T
		if err := rows.Scan(fields(&row)...); err != nil {
			return nil, err
		}
		all = append(all, row)
	}
	return all, rows.Err()
}

// Change runs a statement, and reports whether it changed a row.
func (db *DB) Change(ctx context.Context, statement string, args ...any) (bool, error) {
	result, err := db.ExecContext(ctx, statement, args...)
	if err != nil {
		return false, err
	}
	n, err := result.RowsAffected()
	return n > 0, err
}
