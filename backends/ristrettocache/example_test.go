package ristrettocache_test

import (
	"fmt"
	"log"

	"github.com/freshet-go/freshet/backends/ristrettocache"
	"github.com/freshet-go/freshet/core"
)

func ExampleNew() {
	local, err := ristrettocache.New(ristrettocache.Options{MaxEntries: 50_000})
	if err != nil {
		log.Fatal(err)
	}
	hub, err := core.New(core.Config{Local: local})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(hub.Close()) // which closes local too
	// Output: <nil>
}
