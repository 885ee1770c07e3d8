package gocache_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/freshet-go/freshet/backends/gocache"
	"github.com/freshet-go/freshet/core"
	store "github.com/freshet-go/freshet/internal/gocachetest" // for github.com/eko/gocache/lib/v4/store
)

func ExampleNewHubStore() {
	ctx := context.Background()
	hub := must(core.New(core.Config{}))
	defer hub.Close()

	titles, err := gocache.NewHubStore[store.Option, store.InvalidateOption](hub, gocache.HubOptions[string]{Name: "titles"})
	check(err)
	var s store.StoreInterface = titles // what cache.New[string] takes

	check(s.Set(ctx, "album-1", "Blue", store.WithTags([]string{"artist:3"})))
	fmt.Println(s.Get(ctx, "album-1"))

	check(s.Invalidate(ctx, store.WithInvalidateTags([]string{"artist:3"})))
	_, err = s.Get(ctx, "album-1")
	fmt.Println(errors.Is(err, store.NotFound{}))
	// Output:
	// Blue <nil>
	// true
}

func ExampleNewStore() {
	var existing store.StoreInterface = store.Memory[[]byte]("freecache", store.NotFound{})
	changes := core.NewMemoryLog() // with several processes, a Redis or Postgres backend

	shared, err := gocache.NewStore(existing, store.WithExpiration, gocache.Options{})
	if err != nil {
		log.Fatal(err)
	}
	hub, err := core.New(core.Config{Store: shared, Log: changes})
	if err != nil {
		log.Fatal(err)
	}
	defer hub.Close()

	squares := must(core.Define(hub, core.Spec[int, int]{
		Name:     "square",
		Scope:    core.Global,
		Provider: core.ProviderFunc[int, int](func(_ context.Context, n int) (int, error) { return n * n, nil }),
	}))
	for range 2 {
		square, info, err := squares.Lookup(context.Background(), 7)
		fmt.Println(square, info.Source, err)
	}
	// Output:
	// 49 provider <nil>
	// 49 store <nil>
}
