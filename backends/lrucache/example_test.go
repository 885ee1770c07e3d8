package lrucache_test

import (
	"fmt"
	"log"
	"net/url"
	"time"

	"github.com/freshet-go/freshet/backends/lrucache"
	"github.com/freshet-go/freshet/core"
)

func ExampleNew() {
	local, err := lrucache.New(lrucache.Options{MaxEntries: 1000})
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

func ExampleNewMap() {
	rates := lrucache.NewMap[string, float64](lrucache.MapOptions{})
	rates.Set("EUR", 1.08)
	rates.SetFor("BTC", 97_000, 5*time.Second)
	rate, ok := rates.Get("EUR")

	fmt.Println(rate, ok, rates.Has("GBP"))
	// Output: 1.08 true false
}

func ExampleMemoize() {
	escape := lrucache.Memoize(url.QueryEscape, lrucache.MapOptions{})

	fmt.Println(escape("rock & roll"))
	// Output: rock+%26+roll
}
