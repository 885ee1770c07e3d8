// Package ristrettocachefx wires ristrettocache with fx; see package corefx.
package ristrettocachefx

import (
	"go.uber.org/fx"

	"github.com/freshet-go/freshet/backends/ristrettocache"
	"github.com/freshet-go/freshet/core/corefx"
)

// Module makes Ristretto the hub's Local. The hub closes it.
func Module(opts ristrettocache.Options) fx.Option {
	return fx.Module("ristrettocache", fx.Supply(opts), fx.Provide(ristrettocache.New), corefx.AsLocal[*ristrettocache.Cache]())
}
