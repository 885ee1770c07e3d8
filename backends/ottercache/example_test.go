package ottercache_test

import (
	"context"
	"fmt"
	"log"

	"github.com/freshet-go/freshet/backends/ottercache"
	"github.com/freshet-go/freshet/core"
)

func ExampleNew() {
	local, err := ottercache.New(ottercache.Options{MaxBytes: 256 << 20})
	if err != nil {
		log.Fatal(err)
	}
	hub, err := core.New(core.Config{Local: local}) // closing the hub closes local
	if err != nil {
		log.Fatal(err)
	}
	defer hub.Close()

	motto, _ := core.DefineValue(hub, core.Spec[core.NoKey, string]{
		Name:     "motto",
		Scope:    core.Global,
		Provider: core.ValueFunc[string](func(context.Context) (string, error) { return "fresh", nil }),
	})
	for range 2 {
		value, info, err := motto.Lookup(context.Background())
		fmt.Println(value, info.Source, err)
	}
	// Output:
	// fresh provider <nil>
	// fresh local <nil>
}
