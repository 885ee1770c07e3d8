package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/freshet-go/freshet/backends/pgcache"
)

func init() { register(newAuditCommand, newVersionsCommand) }

// filterFlags adds the flag that, with the argument DOMAIN, narrows a listing.
func filterFlags(c *pgCommand) func(job) pgcache.Filter {
	var f pgcache.Filter
	c.Flags().StringVar(&f.Tenant, "tenant", "", "list only what concerns this `tenant`")
	return func(j job) pgcache.Filter {
		if len(j.args) > 0 {
			f.Domain = j.args[0]
		}
		return f
	}
}

func newAuditCommand() *cobra.Command {
	c := newPGCommand("audit [DOMAIN]", "List who changed which domain, the newest change first", takes(0, 1))
	filter, period := filterFlags(c), periodFlags(c.Command)
	var keep time.Duration
	c.Flags().Func("set-retention", "instead of listing, keep the whole trail for this `duration`", parseInto(&keep, parseDuration))
	return c.does(func(ctx context.Context, j job) error {
		if keep > 0 {
			return setAuditRetention(ctx, j, filter(j), keep)
		}
		records, err := j.pg.Audit(ctx, filter(j), *period)
		if err != nil {
			return err
		}
		return printRows(j.printer, records, "TIME DOMAIN TENANT OPERATION TABLE USER ROLE", func(r pgcache.AuditRecord) []any {
			return []any{r.At, r.Domain, r.Tenant, r.Operation, r.Table, r.User, r.Role}
		})
	})
}

func setAuditRetention(ctx context.Context, j job, f pgcache.Filter, keep time.Duration) error {
	if f != (pgcache.Filter{}) {
		return errors.New("--set-retention holds for every domain and tenant; name none")
	}
	if err := j.pg.SetAuditRetention(ctx, keep); err != nil {
		return err
	}
	return j.result(pgcache.Retention{Keep: keep}, func(w io.Writer) { fmt.Fprintln(w, "the audit trail is kept for", cell(keep)) })
}

func newVersionsCommand() *cobra.Command {
	c := newPGCommand("versions [DOMAIN]", "List the versions of domains, the latest changed first", takes(0, 1))
	filter, period := filterFlags(c), periodFlags(c.Command)
	return c.does(func(ctx context.Context, j job) error {
		versions, err := j.pg.Versions(ctx, filter(j), *period)
		if err != nil {
			return err
		}
		return printRows(j.printer, versions, "DOMAIN TENANT VERSION CHANGED", func(v pgcache.DomainVersion) []any {
			return []any{v.Domain, v.Tenant, v.Version, v.ChangedAt}
		})
	})
}
