package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/freshet-go/freshet/backends/pgcache"
)

func init() { register(newMigrateCommand) }

func newMigrateCommand() *cobra.Command {
	c := newPGCommand("migrate", "Create or update freshet's schema", takes(0, 0))
	printOnly := c.Flags().Bool("print", false, "print the SQL for another tool, and do not connect")
	after := c.Flags().Int("after", 0, "with --print, leave out the steps up to this `version`")
	apply := c.does(migrate).RunE
	c.RunE = func(cmd *cobra.Command, args []string) error {
		if *printOnly {
			return printMigrations(c.printer(), c.db.options.Schema, *after)
		}
		return apply(cmd, args)
	}
	return c.Command
}

func migrate(ctx context.Context, j job) error {
	pending, err := j.pg.Pending(ctx)
	if err != nil {
		return err
	}
	if err := j.pg.Migrate(ctx); err != nil {
		return err
	}
	applied := []int{}
	for _, step := range pending {
		applied = append(applied, step.Version)
	}
	return j.result(map[string][]int{"applied": applied}, func(w io.Writer) {
		for _, step := range pending {
			fmt.Fprintf(w, "applied %d (%s)\n", step.Version, step.Name)
		}
		fmt.Fprintf(w, "schema %s is up to date\n", j.schema)
	})
}

func printMigrations(p printer, schema string, after int) error {
	steps, err := pgcache.Migrations(schema)
	if err != nil {
		return err
	}
	steps = steps[max(0, min(after, len(steps))):]
	if p.json {
		return p.result(steps, nil)
	}
	for _, step := range steps {
		if _, err := fmt.Fprintf(p.out, "-- freshet migration %d: %s\n\n%s\n", step.Version, step.Name, step.SQL); err != nil {
			return err
		}
	}
	return nil
}
