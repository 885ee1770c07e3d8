package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"

	"github.com/spf13/cobra"

	"github.com/freshet-go/freshet/core"
)

func init() { register(newInvalidateCommand) }

// An invalidation is what the command line asks to have invalidated.
type invalidation struct {
	Tags      []string `json:"tags,omitempty"`
	Caches    []string `json:"caches,omitempty"`
	All       bool     `json:"all,omitempty"`
	Tenant    string   `json:"tenant,omitempty"`
	Namespace string   `json:"namespace,omitempty"`
}

func newInvalidateCommand() *cobra.Command {
	c := newPGCommand("invalidate [TAG...]", "Invalidate domains, rows, caches or a tenant in every process", takes(0, math.MaxInt))
	c.Example = "  freshet invalidate album artist:3\n  freshet invalidate album --tenant acme\n  freshet invalidate --all --tenant acme"
	var inv invalidation
	c.Flags().StringArrayVar(&inv.Caches, "cache", nil, "every entry of the cache of this `name`")
	c.Flags().BoolVar(&inv.All, "all", false, "every entry or, with --tenant, every entry of that tenant")
	c.Flags().StringVar(&inv.Tenant, "tenant", "", "narrow the tags, or --all, to one `tenant`")
	c.Flags().StringVar(&inv.Namespace, "namespace", "", "the hubs' `namespace`; tags with none reach all namespaces")
	return c.does(func(ctx context.Context, j job) error {
		inv.Tags = j.args
		switch {
		case len(inv.Tags)+len(inv.Caches) == 0 && !inv.All:
			return usageError(c.Command, errors.New("name a tag, or pass --cache or --all"))
		case len(inv.Caches) > 0 && inv.Tenant != "":
			return errors.New("--cache reaches every tenant, and cannot be used with --tenant")
		case c.Flags().Changed("tenant") && inv.Tenant == "":
			return errors.New("--tenant is empty; to reach every tenant, leave it out")
		}
		// The context has the deadline, and errors are returned rather than logged.
		hub, err := core.New(core.Config{Log: j.pg, Namespace: inv.Namespace, Timeout: day, Logger: slog.New(slog.DiscardHandler)})
		if err != nil {
			return err
		}
		defer hub.Shutdown(ctx) //nolint:errcheck // it could only repeat the error below
		if err := hub.Batch(ctx, func(ctx context.Context) error { return inv.apply(ctx, hub) }); err != nil {
			return err
		}
		return j.result(inv, func(w io.Writer) { fmt.Fprintln(w, "invalidated") })
	})
}

func (inv invalidation) apply(ctx context.Context, hub *core.Hub) error {
	var errs []error
	for _, cache := range inv.Caches {
		errs = append(errs, hub.InvalidateCache(ctx, cache))
	}
	if inv.Tenant == "" {
		errs = append(errs, hub.Invalidate(ctx, inv.Tags...))
	} else {
		errs = append(errs, hub.InvalidateTenant(ctx, inv.Tenant, inv.Tags...))
	}
	switch {
	case inv.All && inv.Tenant == "":
		errs = append(errs, hub.InvalidateAll(ctx))
	case inv.All:
		errs = append(errs, hub.InvalidateScope(ctx, core.Scope{Tenant: inv.Tenant}))
	}
	return errors.Join(errs...)
}
