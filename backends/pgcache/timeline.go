package pgcache

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/freshet-go/freshet/core"
)

// ErrNoRevision is wrapped by the error of a read of history that matches nothing.
// It wraps [core.ErrNotFound].
var ErrNoRevision error = noRevisionError{}

type noRevisionError struct{}

func (noRevisionError) Error() string { return "no such version in the history" }
func (noRevisionError) Unwrap() error { return core.ErrNotFound }

// A HistoryKey names the history of one key without its Go type.
type HistoryKey struct {
	// Cache is a cache's name, after "namespace/" if its hub has one, or a query
	// type of the SQL function.
	Cache string `json:"cache"`
	// Tenant and User are those of the entry's scope.
	Tenant string `json:"tenant,omitempty"`
	User   string `json:"user,omitempty"`
	// Role called the SQL function. It is empty for a hub's cache.
	Role string `json:"role,omitempty"`
	// Key is a string key itself, empty for a [core.Value], and otherwise JSON. Here
	// and above, text that a database cannot hold, or that begins with a double
	// quote, is written as a Go string literal.
	Key string `json:"key"`
}

// A Revision describes one value in the history of a key.
type Revision struct {
	// Version counts the key's values from 1.
	Version uint64 `json:"version"`
	// DomainVersion is the sum of the versions of the cache's domains when the
	// value's load began. It is nil if the cache declares none, or the log was down.
	DomainVersion *uint64 `json:"domainVersion,omitempty"`
	// At is when the value was recorded, by the database's clock.
	At time.Time `json:"at"`
	// SupersededAt is nil for the key's current value.
	SupersededAt *time.Time `json:"supersededAt,omitempty"`
	// Overtaken marks the value of a slow load that ended after a later one. It was
	// never current, and is found only by its Version.
	Overtaken bool `json:"overtaken,omitempty"`
}

// AsOf picks a value from a [Timeline]. The zero AsOf is the latest.
type AsOf struct {
	version, domainVersion *int64
	time                   *time.Time
}

// AtVersion picks the value whose [Revision.Version] is n.
func AtVersion(n uint64) AsOf { return AsOf{version: new(int64(min(n, math.MaxInt64)))} }

// AtDomainVersion picks the latest value whose [Revision.DomainVersion] is at most n.
func AtDomainVersion(n uint64) AsOf { return AsOf{domainVersion: new(int64(min(n, math.MaxInt64)))} }

// AtTime picks the latest value that had been recorded by t.
func AtTime(t time.Time) AsOf { return AsOf{time: &t} }

// maxListed is the most rows that a listing returns.
const maxListed = 10_000

// A Period selects the newest of the records in a span of time. The zero Period
// is the newest 100.
type Period struct {
	// Since is inclusive and Until exclusive. A zero time is no bound.
	Since, Until time.Time
	// Limit is 100 by default, and at most 10,000.
	Limit int
}

// Day returns the calendar day of t in t's location, with the highest limit.
func Day(t time.Time) Period {
	y, m, d := t.Date()
	return Period{time.Date(y, m, d, 0, 0, 0, 0, t.Location()), time.Date(y, m, d+1, 0, 0, 0, 0, t.Location()), maxListed}
}

// inPeriod is the condition on a column named at. The limit is $3.
const inPeriod = "at >= coalesce($1::timestamptz, '-infinity') and at < coalesce($2::timestamptz, 'infinity')"

// listPeriod is list for SQL whose first three parameters come from p.
func listPeriod[T any](ctx context.Context, b *Backend, what string, p Period, sql string, args ...any) ([]T, error) {
	if p.Limit < 0 || p.Limit > maxListed {
		return nil, fmt.Errorf("pgcache: %s: the limit is %d; use at most %d, and page by time", what, p.Limit, maxListed)
	}
	if p.Limit == 0 {
		p.Limit = 100
	}
	return list[T](ctx, b, what, call(sql, append([]any{nilIfZero(p.Since), nilIfZero(p.Until), p.Limit}, args...)...))
}

func nilIfZero[T comparable](v T) *T {
	var zero T
	if v == zero {
		return nil
	}
	return &v
}

// A Timeline reads the history of one key. It comes from [History.Of], or without
// Go types from [Backend.Timeline].
type Timeline[V any] struct {
	b   *Backend
	key func(context.Context) (HistoryKey, error)
}

// Timeline returns the history of a key, with its values as JSON.
func (b *Backend) Timeline(key HistoryKey) Timeline[json.RawMessage] {
	return Timeline[json.RawMessage]{b, func(context.Context) (HistoryKey, error) { return key, nil }}
}

// HistoryKeys returns the keys of a cache whose current values were last loaded
// in a period, the most recent first.
func (b *Backend) HistoryKeys(ctx context.Context, cache string, p Period) ([]HistoryKey, error) {
	return listPeriod[HistoryKey](ctx, b, "listing history", p, `
		select cache, tenant, user_id, role, key from (select *, oldest_until as at from @schema@.history_rows) h
		where cache = $4 and state = 'current' and `+inPeriod+" order by at desc limit $3", cache)
}

const (
	revisionColumns = "version, domain_version, at, superseded_at, overtaken"
	fromTimeline    = " from @schema@.history h where series = @schema@.digest($4, $5, $6, $7) and role = $8 and "
)

// args are the parameters of fromTimeline.
func (k HistoryKey) args() []any { return []any{k.Cache, k.Tenant, k.User, k.Key, k.Role} }

// List returns the revisions recorded in a period, the newest first.
func (t Timeline[V]) List(ctx context.Context, p Period) ([]Revision, error) {
	key, err := t.key(ctx)
	if err != nil {
		return nil, err
	}
	return listPeriod[Revision](ctx, t.b, "listing history", p,
		"select "+revisionColumns+fromTimeline+inPeriod+" order by version desc limit $3", key.args()...)
}

// A stored value is JSON: for bytes that are not, a string in base64.
type stored struct {
	json   string
	base64 bool
}

func (t Timeline[V]) find(ctx context.Context, at AsOf) (s stored, r Revision, err error) {
	key, err := t.key(ctx)
	if err != nil {
		return s, r, err
	}
	sql := "select value::text, base64, " + revisionColumns + fromTimeline +
		"@schema@.history_matches(h, $1, $2, $3) order by version desc limit 1"
	err = t.b.do(ctx, "reading history", call(sql, append([]any{at.version, at.time, at.domainVersion}, key.args()...)...),
		&s.json, &s.base64, &r.Version, &r.DomainVersion, &r.At, &r.SupersededAt, &r.Overtaken)
	if errors.Is(err, pgx.ErrNoRows) {
		err = fmt.Errorf("pgcache: key %q of cache %q: %w", key.Key, key.Cache, ErrNoRevision)
	}
	return s, r, err
}

func (s stored) bytes() (data []byte, err error) {
	if !s.base64 {
		return []byte(s.json), nil
	}
	if err := json.Unmarshal([]byte(s.json), &data); err != nil {
		return nil, fmt.Errorf("pgcache: reading bytes from history: %w", err)
	}
	return data, nil
}

// Get returns a value from the history. It is decoded by [json.Unmarshal], so
// fields that V has since gained are zero, and those it has lost are ignored.
func (t Timeline[V]) Get(ctx context.Context, at AsOf) (V, Revision, error) {
	var value, zero V
	s, r, err := t.find(ctx, at)
	if err != nil {
		return zero, r, err
	}
	if data, ok := any(&value).(*[]byte); ok {
		*data, err = s.bytes()
		return value, r, err
	}
	if err := json.Unmarshal([]byte(s.json), &value); err != nil {
		return zero, r, fmt.Errorf("pgcache: version %d does not fit %T; Export returns it as it was recorded: %w", r.Version, zero, err)
	}
	return value, r, nil
}

// Export returns a value exactly as it was recorded: its JSON or, from a cache of
// []byte, those bytes.
func (t Timeline[V]) Export(ctx context.Context, at AsOf) ([]byte, Revision, error) {
	s, r, err := t.find(ctx, at)
	if err != nil {
		return nil, r, err
	}
	data, err := s.bytes()
	return data, r, err
}

// A Difference is one place at which two values differ.
type Difference struct {
	// Path is a JSON Pointer. It is empty for the whole value.
	Path string `json:"path"`
	// Before and After are nil on the side that has nothing at Path.
	Before json.RawMessage `json:"before,omitempty"`
	After  json.RawMessage `json:"after,omitempty"`
}

// Diff compares two values as JSON: objects by key, and arrays by position.
func (t Timeline[V]) Diff(ctx context.Context, from, to AsOf) ([]Difference, error) {
	before, _, err := t.find(ctx, from)
	if err != nil {
		return nil, err
	}
	after, _, err := t.find(ctx, to)
	if err != nil {
		return nil, err
	}
	return list[Difference](ctx, t.b, "comparing history", call(
		"select path, convert_to(before::text, 'UTF8'), convert_to(after::text, 'UTF8') from @schema@.json_diff($1, $2)",
		before.json, after.json))
}

// Retention says how long the history of a cache is kept. It is stored in the
// database, so that every process applies the same. A zero field keeps the stored
// setting, or else the default.
type Retention struct {
	// Keep counts from when a value was superseded or, for a key's current value,
	// last loaded. The default is 90 days.
	Keep time.Duration `json:"keep,omitempty"`
	// CompressAfter is when superseded values are packed. The default is 7 days.
	CompressAfter time.Duration `json:"compressAfter,omitempty"`
}

func (r Retention) check(cache string) error {
	for _, d := range []time.Duration{r.Keep, r.CompressAfter} {
		if d != 0 && d < time.Microsecond {
			return fmt.Errorf("pgcache: the retention of cache %q has %v; use a microsecond or more, or 0 to change nothing", cache, d)
		}
	}
	return nil
}

// SetRetention changes a cache's retention. [Backend.Collect] applies it.
func (b *Backend) SetRetention(ctx context.Context, cache string, r Retention) error {
	if err := r.check(cache); err != nil {
		return err
	}
	return b.do(ctx, "setting retention", call("select @schema@.set_retention($1, $2, $3)", cache, nilIfZero(r.Keep), nilIfZero(r.CompressAfter)))
}
