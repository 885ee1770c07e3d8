package querycache

import (
	"context"
	_ "embed" // for the SQL files
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/freshet-go/freshet/backends/pgcache"
)

var (
	//go:embed sql/reads.sql
	readsSQL string
	//go:embed sql/signature.sql
	signatureSQL string
	//go:embed sql/surroundings.sql
	surroundingsSQL string
)

// maxWatches is how many plans are remembered. There is one for each watched query,
// choice of identifiers, role and search_path.
const maxWatches = 10_000

// unprepared leaves no statement on a connection, which a pooler may hand to others.
const unprepared = pgx.QueryExecModeExec

// errReshaped reports that DDL has overtaken the plan by which a call was keyed.
var errReshaped = refusef("its tables were altered while it ran; try again")

// A triggerLog is a pgcache.Backend, or a type that embeds one.
type triggerLog interface {
	Sources(ctx context.Context, oids []uint32) ([]pgcache.Source, error)
	Database(ctx context.Context) (string, error)
}

var _ triggerLog = (*pgcache.Backend)(nil)

// A plan says what a watched statement depends on. Triggers do not report DDL,
// so it holds only while the catalog still has its signature.
type plan struct {
	domains   []string
	signature string
	sign      statement // returns the signature
	// refused, if set, is why there is no plan. Keeping it spares the database a new
	// analysis for every request.
	refused error
}

type watchKey struct {
	query                 *query
	sql, role, searchPath string
}

// planOf returns the plan of a call to a watched query.
func (c *Cache) planOf(ctx context.Context, q *query, sql string, settings []setting) (*plan, error) {
	p, err := c.watchOf(q, sql, settings).current(ctx)
	if err != nil {
		return nil, err
	}
	return p, p.refused
}

// watchOf keeps the plan of one variant of a query, for the settings that decide
// what its names mean.
func (c *Cache) watchOf(q *query, sql string, settings []setting) *renewed[*plan] {
	key := watchKey{query: q, sql: sql}
	for _, s := range settings {
		switch s.name {
		case "role":
			key.role = s.value
		case "search_path":
			key.searchPath = s.value
		}
	}
	if w, ok := c.watches.Get(key); ok {
		return w
	}
	w := newRenewed(c.opts.SchemaCheckEvery, func(ctx context.Context, old *plan) (*plan, error) {
		if old != nil && old.refused == nil {
			rows, err := runOne(ctx, c.db, settings, old.sign, c.limits)
			if err != nil || old.holds(rows) {
				return old, err
			}
		}
		p, err := c.makePlan(ctx, q, sql, settings)
		if isRefusal(err) {
			return &plan{refused: err}, nil
		}
		return p, err
	})
	c.watches.Set(key, w)
	return w
}

func (p *plan) holds(signed *Rows) bool { return signed.Values[0][0].Text == p.signature }

func (c *Cache) makePlan(ctx context.Context, q *query, sql string, settings []setting) (*plan, error) {
	pg, ok := c.db.(*postgres)
	if !ok {
		return nil, errors.New("the method watched needs Postgres; use smart or ttl")
	}
	ctx, cancel := context.WithTimeout(ctx, 2*c.limits.timeout)
	defer cancel()
	var r reading
	err := pg.borrow(ctx, func(conn *pgx.Conn) error { return r.find(ctx, conn, sql, q.Tables, settings, c.limits) })
	if err != nil {
		return nil, fmt.Errorf("finding its tables: %w", explain(err, c.limits))
	}
	if r.dateConstant && slices.ContainsFunc(q.main.Literals, namesTheClock) {
		r.objections = append(r.objections, "it reads the clock, with a string such as 'now' or 'today'")
	}
	if len(r.objections) > 0 && len(q.Tables) == 0 {
		return nil, refusef("it cannot be watched: %s; use another method, or vouch for it by listing all that it reads under tables", strings.Join(r.objections, "; "))
	}
	r.domains, err = c.domainsOf(ctx, &r)
	return &r.plan, err
}

// domainsOf returns the domains that a write to any of the tables invalidates.
func (c *Cache) domainsOf(ctx context.Context, r *reading) (domains []string, err error) {
	log, ok := c.hub.Config().Log.(triggerLog)
	if !ok {
		commands := []string{"freshet migrate --postgres URL"}
		for _, name := range r.tables {
			commands = append(commands, watchCommand(name))
		}
		return nil, refusef("the method watched needs Postgres as the log (core.Config.Log), since triggers reach no other, "+
			"and a watch on each table; run: %s", strings.Join(commands, "; "))
	}
	if database, err := log.Database(ctx); err != nil {
		return nil, err
	} else if database != r.database {
		return nil, refusef("the hub's log is in another database than its tables, so their triggers cannot reach it")
	}
	sources, err := log.Sources(ctx, r.relations)
	if err != nil {
		return nil, err
	}
	var problems []string
	for _, source := range sources {
		if source.Domain == "" {
			problems = append(problems, fmt.Sprintf("it reads %s: %s; run: %s", source.Name, source.Problem, watchCommand(source.Name)))
		}
		domains = append(domains, source.Domain)
	}
	if len(problems) > 0 {
		return nil, refusef("%s", strings.Join(problems, "; and "))
	}
	return domains, nil
}

// watchCommand returns what one would type to watch a table.
func watchCommand(qualified string) string {
	name := strings.TrimPrefix(qualified, "public.")
	if strings.ContainsAny(name, `"$`) {
		name = "'" + strings.ReplaceAll(name, "'", `'\''`) + "'"
	}
	return "freshet watch " + name + " --postgres URL"
}

// namesTheClock reports whether Postgres would read text as a time that moves.
func namesTheClock(text string) bool {
	word, _, _ := strings.Cut(strings.TrimSpace(text), " ")
	return slices.ContainsFunc([]string{"now", "today", "tomorrow", "yesterday"}, func(s string) bool { return strings.EqualFold(s, word) })
}

func (v Value) namesTheClock() bool {
	return namesTheClock(v.Text) || slices.ContainsFunc(v.Items, Value.namesTheClock)
}

// A reading is what the server says that a statement reads.
type reading struct {
	plan
	database     string // as the log names its own
	relations    []uint32
	tables       []string // the names of those that are not views
	objections   []string
	dateConstant bool
}

// find makes the statement the body of a temporary function, so that the server
// resolves every name in it and keeps the parse tree, and then rolls that back.
// Nothing runs the statement.
func (r *reading) find(ctx context.Context, conn *pgx.Conn, sql string, tables []string, settings []setting, lim limits) error {
	tx, err := conn.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadWrite})
	if err != nil {
		return err
	}
	defer tx.Rollback(ctx) //nolint:errcheck // a failure closes the connection, which rolls back too
	raw, sql := conn.PgConn(), bounded(sql, lim)
	configure, args := setConfig(append(slices.Clip(settings), setting{"jit", "off"}, utf8Setting, lim.timeoutSetting()))
	if _, err := raw.ExecParams(ctx, configure, args, nil, nil, nil).Close(); err != nil {
		return err
	}
	described, err := raw.Prepare(ctx, "", sql, nil)
	if err != nil {
		return err
	}
	var types string
	if err := tx.QueryRow(ctx, surroundingsSQL, unprepared, described.ParamOIDs).Scan(&types, &r.database); err != nil {
		return err
	}
	create := "create function pg_temp.freshet_query(" + types + ") returns void language sql begin atomic " + sql + "; end"
	if _, err := raw.ExecParams(ctx, create, nil, nil, nil, nil).Close(); err != nil {
		return err
	}
	return r.gather(ctx, tx, tables)
}

// gather reads the function's parse tree, and the catalog's signature as of the
// same snapshot.
func (r *reading) gather(ctx context.Context, tx pgx.Tx, tables []string) error {
	var (
		kind            string
		id              uint32
		name, objection *string
		functions       []uint32
	)
	rows, err := tx.Query(ctx, readsSQL, unprepared, tables)
	if err != nil {
		return err
	}
	_, err = pgx.ForEachRow(rows, []any{&kind, &id, &name, &objection}, func() error {
		switch kind {
		case "relation":
			if r.relations = append(r.relations, id); name != nil {
				r.tables = append(r.tables, *name)
			}
		case "function":
			functions = append(functions, id)
		case "date constant":
			r.dateConstant = true
		}
		if objection != nil && !slices.Contains(r.objections, *objection) {
			r.objections = append(r.objections, *objection)
		}
		return nil
	})
	if err != nil {
		return err
	}
	r.sign = statement{sql: signatureSQL, args: []Value{oidArray(r.relations), oidArray(functions)}}
	return tx.QueryRow(ctx, signatureSQL, unprepared, r.relations, functions).Scan(&r.signature)
}

func oidArray(oids []uint32) Value {
	texts := make([]string, len(oids))
	for i, oid := range oids {
		texts[i] = strconv.FormatUint(uint64(oid), 10)
	}
	return textArray(texts)
}
