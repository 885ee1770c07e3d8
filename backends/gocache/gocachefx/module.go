// Package gocachefx wires gocache with fx; see package corefx.
package gocachefx

import (
	"time"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/backends/gocache"
	"github.com/freshet-go/freshet/core/corefx"
)

// Store makes the application's gocache store, of type S, the hub's Store. It needs
// another backend's Log beside it. The arguments are those of [gocache.NewStore]:
//
//	gocachefx.Store[store.StoreInterface](store.WithExpiration, gocache.Options{})
func Store[S gocache.Backend[O], O any](withExpiration func(time.Duration) O, opts gocache.Options) fx.Option {
	return fx.Module("gocache",
		fx.Supply(opts),
		fx.Provide(func(backend S, opts gocache.Options) (*gocache.Store, error) {
			return gocache.NewStore(backend, withExpiration, opts)
		}),
		corefx.AsStore[*gocache.Store](),
	)
}
