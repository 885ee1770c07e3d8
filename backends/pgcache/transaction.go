package pgcache

import (
	"context"
	"database/sql"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/freshet-go/freshet/core"
)

// InTx returns a context for work inside tx. Invalidations made with it are
// recorded if and when tx commits, and reads made with it bypass the cache, so
// that they see tx's writes and nobody else does. The invalidating hub's log must
// be in this schema of tx's database.
//
// After the commit, every process sees the change within its staleness bound, and
// a strict read at once. Like tx, the context is not for concurrent invalidations.
func (b *Backend) InTx(ctx context.Context, tx pgx.Tx) context.Context {
	return core.WithTransaction(ctx, &transaction{b, func(ctx context.Context, s statement, dest *string) error {
		return tx.QueryRow(ctx, s.sql, append([]any{pgx.QueryExecModeExec}, s.args...)...).Scan(dest)
	}})
}

// InSQLTx is [Backend.InTx] for a transaction of database/sql, with any driver.
func (b *Backend) InSQLTx(ctx context.Context, tx *sql.Tx) context.Context {
	return core.WithTransaction(ctx, &transaction{b, func(ctx context.Context, s statement, dest *string) error {
		return tx.QueryRowContext(ctx, s.sql, s.args...).Scan(dest)
	}})
}

type transaction struct {
	b     *Backend
	query func(ctx context.Context, s statement, dest *string) error
}

var errOtherLog = errors.New("pgcache: the hub's log is not in the transaction's database and schema, " +
	"so it would never see this invalidation; set core.Config.Log to this backend, or invalidate after the commit")

func (t *transaction) Append(ctx context.Context, log core.Log, tags []core.Tag) error {
	followed, ok := log.(identified)
	if !ok {
		return errOtherLog
	}
	var identity string
	s := call(qualify("select @schema@.log_record($1::text::json, $2)", t.b.opts.Schema), tagsJSON(tags), actor(ctx))
	if err := t.query(ctx, s, &identity); err != nil {
		return t.b.explain("invalidating in a transaction", err)
	}
	if same, err := followed.hasIdentity(ctx, identity); err != nil || same {
		return err
	}
	return errOtherLog
}

// identified is a Backend, or a type that embeds one.
type identified interface {
	hasIdentity(ctx context.Context, identity string) (bool, error)
}

// hasIdentity reports whether b's log is the one with the given identity. It asks
// the database only if what it last heard differs, as it does after a restart.
func (b *Backend) hasIdentity(ctx context.Context, identity string) (bool, error) {
	if known := b.identity.Load(); known != nil && *known == identity {
		return true, nil
	}
	var current string
	if err := b.do(ctx, "identifying the log", call("select @schema@.identity()"), &current); err != nil {
		return false, err
	}
	b.identity.Store(&current)
	return current == identity, nil
}
