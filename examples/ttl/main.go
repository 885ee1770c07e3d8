// Command ttl keeps sessions in an exact LRU, each for as long as it is in use.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/freshet-go/freshet/backends/lrucache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/ttl"
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	local, err := lrucache.New(lrucache.Options{MaxEntries: 2})
	if err != nil {
		return err
	}
	now := time.Now() // a clock of its own saves the example from waiting
	hub, err := core.New(core.Config{Local: local, Clock: func() time.Time { return now }})
	if err != nil {
		return err
	}
	defer hub.Close()

	sessions, err := core.Define(hub, core.Spec[string, string]{
		Name:  "session",
		Scope: core.Global,
		Provider: core.ProviderFunc[string, string](func(_ context.Context, id string) (string, error) {
			return "session " + id, nil
		}),
		Strategies: []core.Strategy{ttl.Sliding(10 * time.Minute), ttl.For(ttl.Medium)},
	})
	if err != nil {
		return err
	}

	for _, step := range []struct {
		wait    time.Duration
		id, why string
	}{
		{0, "a", "first read"},
		{9 * time.Minute, "a", "9 minutes later"},
		{9 * time.Minute, "a", "9 more: each read renews it"},
		{11 * time.Minute, "a", "11 more: it went unread too long"},
		{0, "b", "first read"},
		{0, "c", "first read, which evicts a"},
		{0, "a", "evicted"},
	} {
		now = now.Add(step.wait)
		session, info, err := sessions.Lookup(ctx, step.id)
		if err != nil {
			return err
		}
		fmt.Printf("%s from %-8v (%s)\n", session, info.Source, step.why)
	}
	return nil
}
