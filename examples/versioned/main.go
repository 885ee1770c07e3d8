// Command versioned shows a cache whose entries last until their domain changes.
//
// By itself it invalidates the domain by a call. With -postgres URL, a trigger
// does so for a plain SQL update, and the earlier value is read from history. It
// works in two schemas of its own, which it drops at the end.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/versioned"
)

func main() {
	url := flag.String("postgres", "", "run on the database at this `URL`")
	flag.Parse()
	if err := run(context.Background(), os.Stdout, *url); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer, url string) error {
	// Strict reads see a commit at once; others do within 100 ms.
	ctx = core.Strict(core.WithScope(ctx, core.Scope{Tenant: "acme"}))
	if url != "" {
		return runOnPostgres(ctx, out, url)
	}
	hub, err := core.New(core.Config{})
	if err != nil {
		return err
	}
	defer hub.Close()
	title := "Blue"
	return tour(ctx, out, hub,
		func(context.Context, int) (string, error) { return title, nil },
		func(tenant string) error {
			if tenant == "acme" {
				title = "Horses"
			}
			return hub.InvalidateTenant(ctx, tenant, "album")
		})
}

// tour reads one of acme's titles while edit changes each tenant's album.
func tour(ctx context.Context, out io.Writer, hub *core.Hub,
	load core.ProviderFunc[int, string], edit func(tenant string) error, more ...core.Strategy,
) error {
	titles, err := core.Define(hub, core.Spec[int, string]{
		Name:       "title",
		Scope:      core.PerTenant,
		Provider:   load,
		Strategies: append(more, versioned.On("album")),
	})
	if err != nil {
		return err
	}
	first, err := hub.Version(ctx, "album")
	if err != nil {
		return err
	}
	for _, step := range []struct{ name, editor string }{
		{"first read:", ""}, {"second read:", ""}, {"globex edits:", "globex"}, {"acme edits:", "acme"},
	} {
		if step.editor != "" {
			if err := edit(step.editor); err != nil {
				return err
			}
		}
		title, err := titles.Get(ctx, 1)
		if err != nil {
			return err
		}
		version, err := hub.Version(ctx, "album")
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "%-14s %-6s (loads %d, new version %t)\n", step.name, title, titles.Stats().Loads, version > first)
	}
	return nil
}
