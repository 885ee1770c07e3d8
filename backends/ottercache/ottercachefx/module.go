// Package ottercachefx wires ottercache with fx; see package corefx.
package ottercachefx

import (
	"go.uber.org/fx"

	"github.com/freshet-go/freshet/backends/ottercache"
	"github.com/freshet-go/freshet/core/corefx"
)

// Module makes otter the hub's Local. The hub closes it.
func Module(opts ottercache.Options) fx.Option {
	return fx.Module("ottercache", fx.Supply(opts), fx.Provide(ottercache.New), corefx.AsLocal[*ottercache.Cache]())
}
