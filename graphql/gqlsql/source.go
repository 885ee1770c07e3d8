// Package gqlsql maps GraphQL operations straight to SQL on Postgres. They are
// defined in Go, in a file, or in a table that running servers follow.
package gqlsql

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/parser"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql"
)

// A Definition is a [graphql.Operation] whose data comes from SQL.
type Definition struct {
	// Name, Document, Scope, Domains and TTL are as in [graphql.Operation].
	Name     string
	Document string
	Scope    core.ScopeKind
	Domains  []string
	TTL      time.Duration

	// SQL is one statement that returns the response's data: one row, whose one
	// column is a JSON object. With no row, or a value that its parameter's type
	// refuses, the request goes to the server.
	SQL string
	// Params say what $1, $2 and so on are bound to: a variable such as "id", a
	// field of one such as "filter.since", "context.tenant", "context.user", or
	// "context." and a name in [Options.Context]. What is absent is NULL.
	Params []string
	// History keeps each response that was built, in [Options.History].
	History bool
}

// Options configure a [Source]. The zero value works.
type Options struct {
	// Context names values of a request's context that Params can bind.
	Context map[string]func(context.Context) string
	// History is where definitions that ask for it keep their history.
	History *pgcache.Backend
	// Schema holds the table of operations. The default is "freshet_graphql".
	Schema string
	// PollEvery is how often the table is checked for changes. The default is a second.
	PollEvery time.Duration
	// Logger reports rows that cannot be used. The default is slog.Default.
	Logger *slog.Logger
}

// A Source is a database that answers registered operations.
type Source struct {
	pool *pgxpool.Pool
	opts Options
}

// New returns a source that borrows connections from pool. It does no I/O.
func New(pool *pgxpool.Pool, opts Options) (*Source, error) {
	switch {
	case pool == nil:
		return nil, errors.New("gqlsql: New needs a pool")
	case opts.PollEvery < 0:
		return nil, errors.New("gqlsql: Options.PollEvery must not be negative")
	}
	opts.Schema = cmp.Or(opts.Schema, "freshet_graphql")
	opts.PollEvery = cmp.Or(opts.PollEvery, time.Second)
	opts.Logger = cmp.Or(opts.Logger, slog.Default())
	return &Source{pool, opts}, nil
}

// Register adds definitions to a cache: all of them or, with an error, none.
func (s *Source) Register(cache *graphql.Cache, defs ...Definition) error {
	ops := make([]graphql.Operation, len(defs))
	for i, def := range defs {
		var err error
		if ops[i], err = s.Operation(def); err != nil {
			return err
		}
	}
	return cache.Register(ops...)
}

// Operation returns the operation that a definition describes. It does no I/O, so
// a fault in the SQL shows when it first runs.
func (s *Source) Operation(def Definition) (graphql.Operation, error) {
	def.Params = slices.Clone(def.Params)
	op := graphql.Operation{
		Name: def.Name, Document: def.Document, Scope: def.Scope, Domains: def.Domains, TTL: def.TTL,
		Context: map[string]func(context.Context) string{},
		Version: fmt.Sprintf("%q %q", def.SQL, def.Params),
		Build: func(ctx context.Context, args graphql.Args) (json.RawMessage, error) {
			return s.run(ctx, &def, args)
		},
	}
	if err := s.check(&def, op.Context); err != nil {
		return graphql.Operation{}, fmt.Errorf("gqlsql: operation %q: %w", def.Name, err)
	}
	if def.History {
		op.Strategies = []core.Strategy{pgcache.NewHistory[string, json.RawMessage](s.opts.History, pgcache.HistoryOptions{})}
	}
	return op, nil
}

// check makes sure that each parameter has a value which is part of the key, and
// adds those that come from the context to used.
func (s *Source) check(def *Definition, used map[string]func(context.Context) string) error {
	if strings.TrimSpace(def.SQL) == "" {
		return errors.New("it has no SQL")
	}
	if def.History && s.opts.History == nil {
		return errors.New("it keeps history, which needs Options.History")
	}
	doc, err := parser.ParseQuery(&ast.Source{Name: "document", Input: def.Document})
	if err != nil {
		return err
	}
	for _, param := range def.Params {
		name, fromContext := strings.CutPrefix(param, contextPrefix)
		switch {
		case !fromContext:
			variable, _, _ := strings.Cut(param, ".")
			if !slices.ContainsFunc(doc.Operations, func(op *ast.OperationDefinition) bool {
				return (len(doc.Operations) == 1 || op.Name == def.Name) && op.VariableDefinitions.ForName(variable) != nil
			}) {
				return fmt.Errorf("the parameter %q is not a variable of its document", param)
			}
		case name == "tenant" || name == "user":
			if kind := map[string]core.ScopeKind{"tenant": core.PerTenant, "user": core.PerUser}[name]; def.Scope != kind && def.Scope != core.PerTenantUser {
				return fmt.Errorf("it binds %s, so its scope must have a %s", param, name)
			}
		case s.opts.Context[name] == nil:
			return fmt.Errorf("the parameter %q is not in Options.Context", param)
		default:
			used[name] = s.opts.Context[name]
		}
	}
	return nil
}
