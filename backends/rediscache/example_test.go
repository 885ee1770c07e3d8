package rediscache_test

import (
	"log"

	"github.com/redis/go-redis/v9"

	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/backends/ristrettocache"
	"github.com/freshet-go/freshet/core"
)

func ExampleNew() {
	local, err := ristrettocache.New(ristrettocache.Options{})
	if err != nil {
		log.Fatal(err)
	}

	client := redis.NewClient(&redis.Options{Addr: "localhost:6379"})
	rc, err := rediscache.New(client, rediscache.Options{})
	if err != nil {
		log.Fatal(err)
	}
	hub, err := core.New(core.Config{Local: local, Store: rc}) // rc is the log too
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()
	defer hub.Close()
}
