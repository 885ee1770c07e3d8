package gqlsql

import (
	"bytes"
	"context"
	_ "embed"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/freshet-go/freshet/graphql"
)

var (
	//go:embed sql/create.sql
	createSQL string
	//go:embed sql/digest.sql
	digestSQL string
	//go:embed sql/list.sql
	listSQL string
)

// pollTimeout ends a check of the table that the database does not answer.
const pollTimeout = 10 * time.Second

func (s *Source) qualify(sql string) string {
	return strings.ReplaceAll(sql, "@schema@", pgx.Identifier{s.opts.Schema}.Sanitize())
}

// Migrate creates the table of operations, unless it exists. Any number of
// processes may call it at once. Whoever can write to the table can run SQL as the
// pool's role.
func (s *Source) Migrate(ctx context.Context) error {
	if _, err := s.digest(ctx); err == nil {
		return nil // and a role that may not create it has no need to
	}
	if _, err := s.pool.Exec(ctx, s.qualify(createSQL), pgx.QueryExecModeSimpleProtocol); err != nil {
		return fmt.Errorf("gqlsql: creating the table of operations: %w", err)
	}
	return nil
}

// Follow registers the table's operations, and then keeps the cache in step with it
// until stop is called. ctx bounds only the first reading. A row that is at fault
// is logged, and its requests go to the server. While the table cannot be read,
// the operations stay as they are.
func (s *Source) Follow(ctx context.Context, cache *graphql.Cache) (stop func(), err error) {
	f := &follower{Source: s, cache: cache}
	if err := f.poll(ctx); err != nil {
		return nil, fmt.Errorf("gqlsql: reading the table of operations, which Migrate creates: %w", err)
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	done := make(chan struct{})
	go func() {
		defer close(done)
		f.follow(ctx)
	}()
	return func() {
		cancel()
		<-done
	}, nil
}

type follower struct {
	*Source
	cache *graphql.Cache
	seen  []byte   // the table's digest
	names []string // of the operations that it registered
}

func (f *follower) follow(ctx context.Context) {
	ticker := time.NewTicker(f.opts.PollEvery)
	defer ticker.Stop()
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		err := f.poll(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			f.opts.Logger.Warn("gqlsql: the table of operations cannot be read", "error", err)
		}
		failing = err != nil
	}
}

func (s *Source) digest(ctx context.Context) (digest []byte, err error) {
	err = s.pool.QueryRow(ctx, s.qualify(digestSQL), pgx.QueryExecModeExec).Scan(&digest)
	return digest, err
}

func (f *follower) poll(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	digest, err := f.digest(ctx)
	if err != nil || bytes.Equal(digest, f.seen) {
		return err
	}
	rows, err := f.pool.Query(ctx, f.qualify(listSQL), pgx.QueryExecModeExec)
	if err != nil {
		return err
	}
	defs, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (s stored, err error) {
		err = row.Scan(&s.Name, &s.Document, &s.SQL, &s.Params, &s.Scope, &s.Domains, (*int64)(&s.TTL), &s.History)
		return s, err
	})
	if err == nil {
		f.register(defs)
		f.seen = digest
	}
	return err
}

func (f *follower) register(rows []stored) {
	var ops []graphql.Operation
	for _, row := range rows {
		op, err := f.operationOf(&row)
		if err != nil {
			f.skip(err)
			continue
		}
		ops = append(ops, op)
	}
	if f.cache.Replace(f.names, ops...) != nil {
		// One bad row must not take the others with it.
		kept := map[string]bool{}
		for _, op := range ops {
			kept[op.Name] = true
		}
		_ = f.cache.Replace(slices.DeleteFunc(f.names, func(name string) bool { return kept[name] })) // removing cannot fail
		ops = slices.DeleteFunc(ops, func(op graphql.Operation) bool {
			err := f.cache.Register(op)
			if err != nil {
				f.skip(err)
				_ = f.cache.Replace([]string{op.Name})
			}
			return err != nil
		})
	}
	f.names = nil
	for _, op := range ops {
		f.names = append(f.names, op.Name)
	}
}

func (f *follower) operationOf(row *stored) (graphql.Operation, error) {
	def, err := row.definition()
	if err != nil {
		return graphql.Operation{}, err
	}
	return f.Operation(def)
}

func (f *follower) skip(err error) {
	f.opts.Logger.Error("gqlsql: skipping a row of the table of operations", "error", err)
}
