package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/freshet-go/freshet/backends/pgcache"
)

func init() { register(newWatchCommand, newUnwatchCommand, newRefreshCommand) }

func newWatchCommand() *cobra.Command {
	c := newPGCommand("watch TABLE", "Make every write to a table or view invalidate a domain", takes(1, 1))
	c.Example = "  freshet watch album --tenant-column tenant_id --key-column id --postgres $URL"
	var opts pgcache.WatchOptions
	c.Flags().StringVar(&opts.Domain, "domain", "", "the `name` that writes invalidate (default: the table's name)")
	c.Flags().StringVar(&opts.TenantColumn, "tenant-column", "", "narrow a write to the tenants in this `column`")
	c.Flags().StringVar(&opts.KeyColumn, "key-column", "", "narrow a write to the rows that this `column` names")
	return c.does(func(ctx context.Context, j job) error {
		watch, err := j.pg.Watch(ctx, j.args[0], opts)
		if err != nil {
			return err
		}
		return j.result(watch, func(w io.Writer) {
			fmt.Fprintf(w, "watching %s as domain %s\n", cell(watch.Relation), cell(watch.Domain))
			if len(watch.Tables) != 1 || watch.Tables[0] != watch.Relation {
				fmt.Fprintln(w, "tables:", cell(strings.Join(watch.Tables, ", ")))
			}
			for _, note := range watch.Notes {
				fmt.Fprintln(w, "note:", cell(note))
			}
			for _, problem := range watch.Problems {
				fmt.Fprintln(w, "problem:", cell(problem))
			}
		})
	})
}

func newUnwatchCommand() *cobra.Command {
	c := newPGCommand("unwatch TABLE", "Remove the triggers of a watch", takes(1, 1))
	domain := c.Flags().String("domain", "", "remove only the watch for the domain of this `name`")
	return c.does(func(ctx context.Context, j job) error {
		removed, err := j.pg.Unwatch(ctx, j.args[0], *domain)
		if err != nil {
			return err
		}
		return j.result(map[string]int{"removed": removed}, func(w io.Writer) {
			fmt.Fprintf(w, "watches removed from %s: %d\n", cell(j.args[0]), removed)
		})
	})
}

func newRefreshCommand() *cobra.Command {
	c := newPGCommand("refresh", "Refresh the watched materialized views whose tables have changed", takes(0, 0))
	return c.does(func(ctx context.Context, j job) error {
		views, err := j.pg.Refresh(ctx)
		if err != nil {
			return err
		}
		return printRows(j.printer, views, "REFRESHED", func(view string) []any { return []any{view} })
	})
}
