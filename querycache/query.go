package querycache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/querycache/internal/sqltext"
)

// The placeholders that take their values from the context, and never from a request.
const (
	scopeTenant = "scope.tenant"
	scopeUser   = "scope.user"
)

// scopeValue returns the value of one of those.
func scopeValue(ctx context.Context, name string) (Value, error) {
	text := core.ScopeOf(ctx).Tenant
	if name == scopeUser {
		text = core.ScopeOf(ctx).User
	}
	if text == "" {
		return Value{}, fmt.Errorf("%w: it needs %s; set it with core.WithScope", core.ErrNoScope, name)
	}
	return textValue(text), nil
}

// A query is a Query that the database has accepted.
type query struct {
	Query
	id             digest
	main, validate *template
	names          []string // of main's placeholders, sorted
	defaults       map[string]Value
}

// A template is a statement of a query.
type template struct {
	*sqltext.Template
	takes []Kind // for each slot; Null if it may take anything
}

func (c *Cache) compileQuery(ctx context.Context, def Query, settings []setting) (q *query, err error) {
	def.Identifiers, def.Tables = maps.Clone(def.Identifiers), slices.Clone(def.Tables)
	q = &query{Query: def, defaults: map[string]Value{}}
	if q.Cache, err = def.method(); err != nil {
		return nil, err
	}
	for name, choices := range q.Identifiers {
		if len(choices) == 0 {
			return nil, fmt.Errorf("%s: %s has no choices", q.key("identifiers"), name)
		}
		q.Identifiers[name], q.defaults[name] = slices.Clone(choices), textValue(choices[0])
	}
	if q.main, err = c.compileSQL(ctx, q, q.SQL, settings, (*Rows).checkNames); err != nil {
		return nil, fmt.Errorf("%s: %w", q.key("sql"), err)
	}
	q.names = q.main.Names()
	for _, name := range q.names {
		if strings.Contains(name, ".") && name != scopeTenant && name != scopeUser {
			return nil, fmt.Errorf("%s: unknown placeholder {{ %s }}; the scope has %s and %s", q.key("sql"), name, scopeTenant, scopeUser)
		}
	}
	for name, x := range q.Defaults {
		if q.defaults[name], err = valueOf(x, 0); err == nil {
			err = q.checkChoice(name, q.defaults[name])
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %s: %w", q.key("defaults"), name, err)
		}
	}
	used := slices.Sorted(maps.Keys(q.defaults))
	if q.Cache == Smart {
		if q.validate, err = c.compileSQL(ctx, q, q.Validate, settings, checkValidation); err != nil {
			return nil, fmt.Errorf("%s: %w", q.key("validate"), err)
		}
		used = append(used, q.validate.Names()...)
	}
	for _, name := range used {
		if !slices.Contains(q.names, name) {
			return nil, fmt.Errorf("%s is named in validate, identifiers or defaults, but %s has no {{ %[1]s }}", name, q.key("sql"))
		}
	}
	q.id = digester{}.text(string(c.identity[:]), q.Name, q.SQL, string(q.Cache), q.Validate, q.TTL.String(), strconv.FormatBool(q.TenantOnly)).text(q.Tables...).sum()
	if q.Cache == Watched {
		for _, sql := range q.variants(q.main.Template) {
			if _, err := c.planOf(ctx, q, sql, settings); err != nil {
				return nil, err
			}
		}
	}
	return q, nil
}

var parameterNumber = regexp.MustCompile(`\$(\d+)`)

// compileSQL parses a statement, and has the database describe it.
func (c *Cache) compileSQL(ctx context.Context, q *query, sql string, settings []setting, check func(*Rows) error) (*template, error) {
	opts := sqltext.Options{Dialect: c.db.dialect(), Identifiers: slices.Collect(maps.Keys(q.Identifiers))}
	for {
		t, err := sqltext.Parse(sql, opts)
		if err != nil {
			return nil, err
		}
		u := &unit{settings: settings}
		for _, variant := range q.variants(t) {
			u.statements = append(u.statements, statement{sql: variant, args: make([]Value, len(t.Slots)), describe: true})
		}
		c.db.run(ctx, []*unit{u}, catalogLimits)
		if amend(&opts, u.err) {
			continue
		}
		err = u.err
		for _, rows := range u.results {
			err = cmp.Or(err, check(&rows.Rows))
		}
		return &template{t, slotKinds(t.Slots, opts.AsText, u.results)}, err
	}
}

// amend changes the options, and reports true, if they may be why Postgres refused
// a statement.
func amend(opts *sqltext.Options, err error) bool {
	switch e, ok := errors.AsType[*pgconn.PgError](err); {
	case !ok:
	case e.Code == codeIndeterminateType: // as in "{{ x }} is null"
		n, _ := strconv.Atoi(strings.TrimPrefix(parameterNumber.FindString(e.Message), "$"))
		if n > 0 && !slices.Contains(opts.AsText, n) {
			opts.AsText = append(opts.AsText, n)
			return true
		}
	case (e.Code == codeNotGrouped || e.Code == codeNotSelected) && !opts.Share:
		// An expression that GROUP BY or DISTINCT repeats must have the same parameters.
		opts.Share, opts.AsText = true, nil
		return true
	}
	return false
}

// slotKinds returns what each slot takes, where all of a statement's variants agree.
func slotKinds(slots []sqltext.Slot, asText []int, variants []*output) []Kind {
	kinds := make([]Kind, len(slots))
	if len(variants) == 0 {
		return kinds
	}
	copy(kinds, variants[0].takes)
	for i, slot := range slots {
		varies := slices.ContainsFunc(variants, func(o *output) bool { return i >= len(o.takes) || o.takes[i] != kinds[i] })
		// The first slot of "{{ ids }} is null or id in ({{ ids }})" is text only by default.
		optionalList := slices.Contains(asText, i+1) &&
			slices.ContainsFunc(slots, func(s sqltext.Slot) bool { return s.List && s.Names[0] == slot.Names[0] })
		if varies || optionalList {
			kinds[i] = Null
		}
	}
	return kinds
}

// variants renders a statement with each choice of each identifier in turn.
func (q *query) variants(t *sqltext.Template) []string {
	variants := []string{t.Render(func(name string) string { return q.Identifiers[name][0] })}
	for _, varied := range t.Identifiers {
		for _, choice := range q.Identifiers[varied][1:] {
			variants = append(variants, t.Render(func(name string) string {
				if name == varied {
					return choice
				}
				return q.Identifiers[name][0]
			}))
		}
	}
	return variants
}

func checkValidation(rows *Rows) error {
	const want = "it must return a timestamp, a count and optionally a checksum, in that order"
	if n := len(rows.Columns); n < 2 || n > 3 {
		return refusef("%s: 2 or 3 columns, not %d", want, n)
	}
	if count := rows.Columns[1]; !slices.Contains([]string{Null.String(), Int.String(), Decimal.String(), Float.String()}, count.Type) {
		return refusef("%s, but its second column, %q, is of kind %s", want, count.Name, count.Type)
	}
	return nil
}

// checkChoice refuses a value for an identifier that is not on its list.
func (q *query) checkChoice(name string, v Value) error {
	if choices, ok := q.Identifiers[name]; ok && (v.Kind == Null || !slices.Contains(choices, v.String())) {
		return fmt.Errorf("%.80q is not among its choices: %s", v.String(), strings.Join(choices, ", "))
	}
	return nil
}

// bind fills in a call's statements, and adds to d all that shapes them.
func (q *query) bind(ctx context.Context, call *call, params Params, d digester) (digester, error) {
	for name := range params {
		if _, ok := slices.BinarySearch(q.names, name); !ok {
			return nil, refusef("unknown parameter %.80q; it takes %s", name, cmp.Or(strings.Join(q.names, ", "), "none"))
		}
	}
	var err error
	values := make([]Value, len(q.names))
	for i, name := range q.names {
		if values[i], err = q.value(ctx, name, params); err != nil {
			return nil, err
		}
	}
	call.method, call.ttl = q.Cache, q.TTL
	if call.main, err = q.statement(q.main, values); err == nil && q.Cache == Smart {
		call.validation, err = q.statement(q.validate, values)
	}
	return append(d, q.id[:]...).values(values), err
}

// value returns what a placeholder stands for.
func (q *query) value(ctx context.Context, name string, params Params) (v Value, err error) {
	x, given := params[name]
	switch scoped := name == scopeTenant || name == scopeUser; {
	case scoped && given:
		return v, refusef("%s comes from the caller's scope, and cannot be given", name)
	case scoped:
		v, err = scopeValue(ctx, name)
	case given:
		v, err = valueOf(x, 0)
	default:
		if v, given = q.defaults[name]; !given {
			return v, refusef("the parameter %q is missing", name)
		}
	}
	if err = cmp.Or(err, q.checkChoice(name, v)); err != nil {
		return v, refusef("parameter %q: %w", name, err)
	}
	return v, nil
}

// statement binds a template to values, which are in the order of q.names.
func (q *query) statement(t *template, values []Value) (statement, error) {
	named := func(name string) Value {
		i, _ := slices.BinarySearch(q.names, name)
		return values[i]
	}
	s := statement{sql: t.Render(func(name string) string { return named(name).String() }), args: make([]Value, len(t.Slots))}
	for i := range t.Slots {
		slot := &t.Slots[i]
		if slot.Around == nil {
			v := named(slot.Names[0])
			switch takes := t.takes[i]; {
			case slot.List:
				v = asList(v)
			case v.Kind == Array && takes == JSON:
				v = Value{Kind: JSON, Text: v.String()}
			case v.Kind == Array && takes != Null:
				return s, refusef("parameter %q: it takes one value, not a list", slot.Names[0])
			case v.Kind == Decimal && takes == Int:
				v.Text = trimZeroFraction(v.Text) // some languages write 3 as 3.0
			}
			s.args[i] = v
			continue
		}
		texts, null := make([]string, len(slot.Names)), false
		for j, name := range slot.Names {
			v := named(name)
			if v.Kind == Array {
				return s, refusef("parameter %q: it is part of a string, so it cannot be a list", name)
			}
			texts[j], null = v.Text, null || v.Kind == Null
		}
		if !null {
			s.args[i] = textValue(slot.Compose(texts))
		}
	}
	return s, nil
}

func asList(v Value) Value {
	if v.Kind == Array {
		return v
	}
	return Value{Kind: Array, Items: []Value{v}}
}
