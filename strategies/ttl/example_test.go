package ttl_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/ttl"
)

func Example() {
	start := time.Now()
	hub, err := core.New(core.Config{Clock: func() time.Time { return start }})
	if err != nil {
		log.Fatal(err)
	}
	rates, err := core.Define(hub, core.Spec[string, float64]{
		Name:  "rate",
		Scope: core.Global,
		Provider: core.ProviderFunc[string, float64](func(ctx context.Context, currency string) (float64, error) {
			if currency == "BTC" {
				core.ExpireIn(ctx, time.Second)
			}
			return 1.1, nil
		}),
		Strategies: []core.Strategy{
			ttl.For(ttl.Short),
			ttl.RefreshAhead(time.Minute),
			ttl.NotFound(10 * time.Second),
			ttl.By(func(currency string, _ float64) time.Duration {
				if currency == "DKK" {
					return ttl.Medium
				}
				return 0
			}),
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer hub.Close()

	for _, currency := range []string{"USD", "DKK", "BTC"} {
		_, info, _ := rates.Lookup(context.Background(), currency)
		fmt.Println(currency, info.ExpiresIn)
	}
	// Output:
	// USD 15m0s
	// DKK 24h0m0s
	// BTC 1s
}
