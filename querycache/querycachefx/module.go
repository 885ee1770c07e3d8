// Package querycachefx wires querycache with fx; see package corefx.
//
// An application lists [Module], to query its own database, or [Client], to query
// a server. Either provides the [querycache.Runner]. Any module then adds
// definitions with [Define] or [File], and data sets with [DataSet].
package querycachefx

import (
	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/accessor"
	"github.com/freshet-go/freshet/core/corefx"
	"github.com/freshet-go/freshet/querycache"
)

// Module provides the *[querycache.Cache], on the application's hub and its
// [querycache.Database], which fx.Provide(querycache.Pgx) makes of a pool. The
// definitions are checked at start, after pgcachefx has migrated and watched.
func Module(opts querycache.Options) fx.Option {
	return fx.Options(
		fx.Module("querycache", fx.Supply(opts), fx.Provide(fx.Annotate(newCache, fx.As(fx.Self()), fx.As(new(querycache.Runner)))),
			fx.Provide(newDefinitions)),
		dataSets(),
	)
}

// Client provides a *[querycache.Client] of the handler at endpoint. If opts has
// no Store it takes the hub's, if that has one.
func Client(endpoint string, opts querycache.ClientOptions) fx.Option {
	newClient := func(hub *core.Hub, opts querycache.ClientOptions) (*querycache.Client, error) {
		if opts.Store == nil {
			opts.Store = hub.Config().Store
		}
		if opts.Logger == nil {
			opts.Logger = hub.Config().Logger
		}
		return querycache.NewClient(endpoint, opts)
	}
	return fx.Options(
		fx.Module("querycache", fx.Supply(opts), fx.Provide(fx.Annotate(newClient, fx.As(fx.Self()), fx.As(new(querycache.Runner))))),
		dataSets(),
	)
}

// Define adds definitions to those of [Module].
func Define(defs querycache.Definitions) fx.Option {
	return DefineFrom(func() querycache.Definitions { return defs })
}

// File adds the definitions in a YAML file.
func File(path string) fx.Option {
	return DefineFrom(func() (querycache.Definitions, error) { return querycache.LoadFile(path) })
}

// DefineFrom adds the definitions that an fx constructor returns, such as one that
// calls [querycache.LoadTable].
func DefineFrom(constructor any) fx.Option {
	return fx.Provide(fx.Annotate(constructor, fx.ResultTags(`group:"freshet.queries"`)))
}

// DataSet declares a data set, and provides it as a *[querycache.DataSet][A]; see
// [querycache.NewDataSet]. All that the application declares are loaded in one batch,
// by a warm-up task named "querycache" that fails the start if any does. To change
// how often they are confirmed, decorate [querycache.DataSetOptions].
func DataSet[E, A any](req querycache.Request, build func(accessor.Source[[]E]) A) fx.Option {
	return fx.Options(
		fx.Provide(func(sets *querycache.DataSets) *querycache.DataSet[A] { return querycache.NewDataSet(sets, req, build) }),
		fx.Invoke(func(*querycache.DataSet[A]) {}),
	)
}

func dataSets() fx.Option {
	return fx.Options(
		fx.Supply(querycache.DataSetOptions{}),
		fx.Provide(querycache.NewDataSets),
		corefx.Warmup(func(sets *querycache.DataSets) corefx.Task { return corefx.Task{Name: "querycache", Run: sets.Load} }),
	)
}

type parts struct {
	fx.In

	Definitions []querycache.Definitions `group:"freshet.queries"`
}

// allDefinitions has a type of its own so that applications can provide theirs.
type allDefinitions querycache.Definitions

func newDefinitions(p parts) (all allDefinitions) {
	for _, defs := range p.Definitions {
		all.Queries, all.Views = append(all.Queries, defs.Queries...), append(all.Views, defs.Views...)
	}
	return all
}

func newCache(hub *core.Hub, db querycache.Database, defs allDefinitions, opts querycache.Options, lc fx.Lifecycle) (*querycache.Cache, error) {
	cache, err := querycache.Declare(hub, db, querycache.Definitions(defs), opts)
	if err == nil {
		lc.Append(fx.StartHook(cache.Check))
	}
	return cache, err
}
