package pgcache

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// WatchOptions say what a write to a watched relation invalidates. With the zero
// value, it is the domain named after the relation, for every tenant.
type WatchOptions struct {
	// Domain is the tag that writes invalidate. It has no colon. Several relations
	// may feed one domain, and one relation several.
	Domain string
	// TenantColumn narrows a write to the tenants of its rows. A NULL there reaches
	// every tenant. For a view, it names a column of the tables under it.
	TenantColumn string
	// KeyColumn narrows a write to its rows: it reaches what depends on the domain
	// or on "domain:key", and leaves other rows' entries cached. Tables that feed
	// one domain share its keys.
	KeyColumn string
}

// A Watch is a relation whose changes invalidate a domain.
type Watch struct {
	// Relation is qualified and quoted as in SQL.
	Relation string `json:"relation"`
	// Kind is "table", "view", "materialized view", or "dropped".
	Kind   string `json:"kind"`
	Domain string `json:"domain"`
	// TenantColumn and KeyColumn are empty if the relation has lost that column.
	TenantColumn string `json:"tenantColumn,omitempty"`
	KeyColumn    string `json:"keyColumn,omitempty"`
	// Tables are those that hold the relation's rows, partitions included.
	Tables []string `json:"tables"`
	// Notes say where the watch is wider, or narrower, than its options suggest.
	Notes []string `json:"notes,omitempty"`
	// Problems are ways in which a change might go unrecorded right now. Watching
	// the relation again mends its triggers.
	Problems []string `json:"problems,omitempty"`
}

const selectWatches = "select relation, kind, domain, tenant_column, key_column, tables, notes, problems from @schema@.watched"

// Watch installs triggers by which every committed write to a relation, whoever
// makes it, invalidates a domain in each hub whose log is in this schema.
//
// The relation is named as in SQL. Watching a view watches the tables under it.
// A watched materialized view is refreshed after they change (see
// [Backend.Refresh]), and its domain is invalidated then.
//
// Watch installs everything or nothing. Called again for the same relation and
// domain, it mends or changes that watch, and locks no table if there is nothing
// to do. It holds up a busy table's writers for at most 400 ms at a time, and
// tries until ctx ends. The pool's role must own the tables.
func (b *Backend) Watch(ctx context.Context, relation string, opts WatchOptions) (Watch, error) {
	what := "watching " + relation
	var id string
	err := b.patiently(ctx, what, &id, "select @schema@.watch($1, $2, $3, $4, $5)", relation, opts.Domain, opts.TenantColumn, opts.KeyColumn)
	if err != nil {
		return Watch{}, err
	}
	b.viewsLookedFor.Store(nil)
	watches, err := list[Watch](ctx, b, what, call(selectWatches+" where id = $1", id))
	if err != nil {
		return Watch{}, err
	}
	if len(watches) == 0 {
		return Watch{}, fmt.Errorf("pgcache: %s: it was unwatched meanwhile", what)
	}
	return watches[0], nil
}

// Unwatch removes a relation's watch for one domain, or for all if domain is
// empty, and returns how many it removed. It waits for locks as Watch does.
func (b *Backend) Unwatch(ctx context.Context, relation, domain string) (removed int, err error) {
	err = b.patiently(ctx, "unwatching "+relation, &removed, "select @schema@.unwatch($1, $2, $3)", relation, domain)
	return removed, err
}

// patiently runs DDL whose last parameter is how long it may wait for a lock.
// Between tries it leaves the table alone for longer than it held it up.
func (b *Backend) patiently(ctx context.Context, what string, dest any, sql string, args ...any) error {
	var busy bool
	for patience := 25 * time.Millisecond; ; patience = min(2*patience, 400*time.Millisecond) {
		err := b.do(ctx, what, call(sql, append(args, patience)...), dest)
		if e, ok := errors.AsType[*pgconn.PgError](err); ok && (e.Code == codeLockNotAvailable || e.Code == codeDeadlock) {
			busy = true
		} else if err == nil || !busy || ctx.Err() == nil {
			return err
		}
		select {
		case <-time.After(4 * patience):
		case <-ctx.Done():
			return fmt.Errorf("pgcache: %s: another transaction held the table throughout; try again when it has ended: %w", what, ctx.Err())
		}
	}
}

// Watches returns every watch, checked against the catalog as it is now.
func (b *Backend) Watches(ctx context.Context) ([]Watch, error) {
	return list[Watch](ctx, b, "listing watches", call(selectWatches+" order by relation, domain"))
}

// checkWatchesEvery is how often an attached Backend looks for unsound watches.
const checkWatchesEvery = 5 * time.Minute

// checkWatches returns the watches' problems as an error.
func (b *Backend) checkWatches(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	watches, err := b.Watches(ctx)
	for _, w := range watches {
		if len(w.Problems) > 0 {
			err = errors.Join(err, fmt.Errorf(`pgcache: domain %q may miss changes, see "freshet doctor": %s`, w.Domain, w.Problems[0]))
		}
	}
	return err
}

// A Source is a relation that holds rows, and how its changes are recorded.
type Source struct {
	OID uint32
	// Name is qualified and quoted as in SQL.
	Name string
	// Domain is invalidated by every change to the relation. It is empty if no
	// watch guarantees that right now.
	Domain string
	// TenantColumn is that of the watch. If it is set, a change reaches only its
	// rows' tenants, and entries that have no tenant.
	TenantColumn string
	// Problem says why Domain is empty.
	Problem string
}

// Sources returns the relations with the given OIDs, each once, with every view
// replaced by the tables and materialized views under it.
func (b *Backend) Sources(ctx context.Context, oids []uint32) ([]Source, error) {
	return list[Source](ctx, b, "looking up watches", call("select * from @schema@.sources($1)", oids))
}

// Database names the database to which OIDs and watches belong, so that a caller
// can compare it with that of a connection of its own. The name is the server's
// system identifier, a slash, and current_database().
func (b *Backend) Database(ctx context.Context) (name string, err error) {
	err = b.do(ctx, "identifying the database", call("select system_identifier || '/' || current_database() from pg_control_system()"), &name)
	return name, err
}
