package core_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/ttl"
	"github.com/freshet-go/freshet/strategies/versioned"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func ExampleDefine() {
	hub := must(core.New(core.Config{}))
	defer hub.Close()

	title := "Blue Train"
	albums := must(core.Define(hub, core.Spec[int, string]{
		Name:       "album",
		Scope:      core.PerTenant,
		Provider:   core.ProviderFunc[int, string](func(context.Context, int) (string, error) { return title, nil }),
		Strategies: []core.Strategy{ttl.For(time.Hour), versioned.On("album")},
	}))

	ctx := core.WithScope(context.Background(), core.Scope{Tenant: "acme"})
	show := func() {
		album, info, err := albums.Lookup(ctx, 1)
		check(err)
		fmt.Println(album, "from", info.Source)
	}
	show()
	show()
	title = "Giant Steps"
	check(hub.Invalidate(ctx, "album"))
	show()
	// Output:
	// Blue Train from provider
	// Blue Train from local
	// Giant Steps from provider
}
