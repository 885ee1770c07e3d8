// Command hello is the smallest use of freshet: one cache in one process.
package main

import (
	"context"
	"fmt"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/ttl"
	"github.com/freshet-go/freshet/strategies/versioned"
)

func main() {
	hub, _ := core.New(core.Config{}) // add Store: and Log: to share it between processes
	defer hub.Close()
	title := "Blue Train"
	albums, _ := core.Define(hub, core.Spec[int, string]{
		Name: "album", Scope: core.PerTenant,
		Provider:   core.ProviderFunc[int, string](func(context.Context, int) (string, error) { return title, nil }),
		Strategies: []core.Strategy{ttl.For(time.Hour), versioned.On("album")},
	})
	ctx := core.WithScope(context.Background(), core.Scope{Tenant: "acme"})
	fmt.Println(albums.Get(ctx, 1)) // Blue Train, loaded and cached
	title = "Giant Steps"
	_ = hub.Invalidate(ctx, "album")
	fmt.Println(albums.Get(ctx, 1)) // Giant Steps
}
