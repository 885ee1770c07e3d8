package pgcache

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/jackc/pgx/v5"
)

//go:embed migrations/*.sql
var migrationFiles embed.FS

// A Migration is one step in building freshet's schema.
type Migration struct {
	// Version counts from 1.
	Version int `json:"version"`
	// Name says what the step adds.
	Name string `json:"name"`
	// SQL runs in one transaction, which it neither begins nor commits. It records
	// itself, so [Backend.Migrate] does not repeat what another tool has applied.
	SQL string `json:"sql"`
}

// Migrations returns every step in order, for use with other migration tools. An
// empty schema means the default.
func Migrations(schema string) ([]Migration, error) {
	opts, err := Options{Schema: schema}.withDefaults()
	if err != nil {
		return nil, err
	}
	files, err := fs.Glob(migrationFiles, "migrations/*.sql")
	if err != nil {
		return nil, fmt.Errorf("pgcache: listing migrations: %w", err)
	}
	steps := make([]Migration, len(files))
	for i, file := range files {
		text, err := migrationFiles.ReadFile(file)
		if err != nil {
			return nil, fmt.Errorf("pgcache: reading a migration: %w", err)
		}
		_, name, _ := strings.Cut(strings.TrimSuffix(file, ".sql"), "_")
		sql := fmt.Sprintf("%s\ninsert into @schema@.migrations (version, name) values (%d, '%s');\n", text, i+1, name)
		steps[i] = Migration{Version: i + 1, Name: name, SQL: qualify(sql, opts.Schema)}
	}
	return steps, nil
}

// Pending returns the steps that [Backend.Migrate] would apply.
func (b *Backend) Pending(ctx context.Context) ([]Migration, error) {
	steps, err := Migrations(b.opts.Schema)
	if err != nil {
		return nil, err
	}
	var applied int
	err = b.do(ctx, "reading the schema's version", call(appliedSQL), &applied)
	if err != nil && !errors.Is(err, ErrNotMigrated) {
		return nil, err
	}
	return steps[min(applied, len(steps)):], nil
}

const appliedSQL = "select coalesce(max(version), 0) from @schema@.migrations"

// Migrate creates or updates the schema, wholly or not at all. Any number of
// processes may call it at once. With nothing to do it changes and locks nothing,
// and it accepts a schema that a later release has migrated.
func (b *Backend) Migrate(ctx context.Context) error {
	steps, err := b.Pending(ctx)
	if err != nil || len(steps) == 0 {
		return err
	}
	err = pgx.BeginTxFunc(ctx, b.workPool(), pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		applied, err := b.lockSchema(ctx, tx)
		if err != nil {
			return err
		}
		for _, step := range steps {
			if step.Version <= applied {
				continue
			}
			if _, err := tx.Exec(ctx, step.SQL, pgx.QueryExecModeSimpleProtocol); err != nil {
				return fmt.Errorf("step %d (%s): %w", step.Version, step.Name, err)
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("pgcache: migrating schema %q: %w", b.opts.Schema, err)
	}
	return nil
}

// lockSchema waits for any other migration of the schema, and then returns its
// version. The lock ends with tx, as it must behind a transaction pooler.
func (b *Backend) lockSchema(ctx context.Context, tx pgx.Tx) (applied int, err error) {
	const mode = pgx.QueryExecModeExec
	_, err = tx.Exec(ctx, "select pg_advisory_xact_lock(hashtextextended('freshet migrate ' || $1, 0))", mode, b.opts.Schema)
	if err != nil {
		return 0, err
	}
	var exists bool
	err = tx.QueryRow(ctx, "select exists (select from pg_tables where schemaname = $1 and tablename = 'migrations')", mode, b.opts.Schema).Scan(&exists)
	if err == nil && exists {
		err = tx.QueryRow(ctx, qualify(appliedSQL, b.opts.Schema), mode).Scan(&applied)
	}
	return applied, err
}
