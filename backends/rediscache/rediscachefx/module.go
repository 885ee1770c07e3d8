// Package rediscachefx wires rediscache with fx; see package corefx.
//
// An application lists one of [Module], [Store] and [Log]. Each provides the
// *[rediscache.Backend], on the application's own client, which it never closes: a
// [redis.UniversalClient] or, if there is none, a *[redis.Client] or
// *[redis.ClusterClient].
package rediscachefx

import (
	"errors"

	"github.com/redis/go-redis/v9"
	"go.uber.org/fx"

	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/core/corefx"
)

// Module makes Redis the hub's Store and its Log.
func Module(opts rediscache.Options) fx.Option {
	return module(opts, corefx.AsStore[*rediscache.Backend](), corefx.AsLog[*rediscache.Backend]())
}

// Store makes Redis the hub's Store, beside another backend's Log.
func Store(opts rediscache.Options) fx.Option {
	return module(opts, corefx.AsStore[*rediscache.Backend]())
}

// Log makes Redis the hub's Log, with another backend's Store or with none.
func Log(opts rediscache.Options) fx.Option {
	return module(opts, corefx.AsLog[*rediscache.Backend]())
}

func module(opts rediscache.Options, roles ...fx.Option) fx.Option {
	return fx.Module("rediscache", fx.Supply(opts), fx.Provide(newBackend), fx.Options(roles...))
}

type params struct {
	fx.In

	Options   rediscache.Options
	Universal redis.UniversalClient `optional:"true"`
	Single    *redis.Client         `optional:"true"`
	Cluster   *redis.ClusterClient  `optional:"true"`
}

func newBackend(p params) (*rediscache.Backend, error) {
	switch {
	case p.Universal != nil:
		return rediscache.New(p.Universal, p.Options)
	case p.Single != nil && p.Cluster != nil:
		return nil, errors.New("rediscachefx: there is both a *redis.Client and a *redis.ClusterClient; provide the one to use as a redis.UniversalClient")
	case p.Single != nil:
		return rediscache.New(p.Single, p.Options)
	case p.Cluster != nil:
		return rediscache.New(p.Cluster, p.Options)
	}
	// fx leaves an optional value nil also when its constructor lacks an argument.
	return nil, errors.New("rediscachefx: there is no Redis client; provide a redis.UniversalClient, *redis.Client or *redis.ClusterClient, " +
		"and all that its constructor takes")
}
