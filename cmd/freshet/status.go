package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/freshet-go/freshet/backends/pgcache"
)

func init() { register(newStatusCommand, newGCCommand) }

func newStatusCommand() *cobra.Command {
	return newPGCommand("status", "Show the log, the watches and the caches", takes(0, 0)).does(status)
}

func status(ctx context.Context, j job) (err error) {
	var s struct {
		pgcache.Status
		Watches []pgcache.Watch `json:"watches"`
	}
	if s.Status, err = j.pg.Status(ctx); err != nil {
		return err
	}
	if s.Watches, err = j.pg.Watches(ctx); err != nil {
		return err
	}
	return j.result(s, func(w io.Writer) {
		fmt.Fprintf(w, "recent changes:\t%d\ncompacted tags:\t%d\naudit retention:\t%s\n\n", s.LogChanges, s.Tags, cell(s.AuditRetention))
		writeTable(w, s.Watches, "WATCHED KIND DOMAIN TENANT-COLUMN KEY-COLUMN PROBLEMS", func(watch pgcache.Watch) []any {
			return []any{watch.Relation, watch.Kind, watch.Domain, watch.TenantColumn, watch.KeyColumn, len(watch.Problems)}
		})
		fmt.Fprintln(w)
		writeTable(w, s.Caches, "CACHE ENTRIES BYTES HIT-RATE HIT MISS VERSIONS HISTORY-BYTES RETENTION", func(c pgcache.CacheStatus) []any {
			var rate string
			if reads := c.Hits + c.Misses; reads > 0 {
				rate = fmt.Sprintf("%.1f%%", 100*float64(c.Hits)/float64(reads))
			}
			return []any{c.Cache, c.Entries, c.EntryBytes, rate, c.HitTime, c.MissTime, c.HistoryVersions, c.HistoryBytes, c.Retention}
		})
	})
}

func newGCCommand() *cobra.Command {
	c := newPGCommand("gc", "Remove what has expired, compact the log and apply retention", takes(0, 0))
	c.Flags().DurationVar(&c.db.options.LogWindow, "log-window", time.Minute, "leave changes this recent in the log")
	c.Flags().IntVar(&c.db.options.MaxTags, "max-tags", 0, "remember this many compacted tags (default 250000)")
	return c.does(func(ctx context.Context, j job) error {
		done, err := j.pg.Collect(ctx)
		if err != nil {
			return err
		}
		return j.result(done, func(w io.Writer) {
			fmt.Fprintf(w, "expired rows removed:\t%d\nchanges compacted:\t%d\ntags forgotten:\t%d\n", done.Expired, done.Compacted, done.Forgotten)
			fmt.Fprintf(w, "history versions removed:\t%d\nhistory versions compressed:\t%d\naudit records removed:\t%d\n",
				done.HistoryRemoved, done.HistoryCompressed, done.AuditRemoved)
		})
	})
}
