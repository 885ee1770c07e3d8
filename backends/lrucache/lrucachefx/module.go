// Package lrucachefx wires lrucache with fx; see package corefx.
package lrucachefx

import (
	"go.uber.org/fx"

	"github.com/freshet-go/freshet/backends/lrucache"
	"github.com/freshet-go/freshet/core/corefx"
)

// Module makes an exact LRU the hub's Local. The hub closes it.
func Module(opts lrucache.Options) fx.Option {
	return fx.Module("lrucache", fx.Supply(opts), fx.Provide(lrucache.New), corefx.AsLocal[*lrucache.Cache]())
}
