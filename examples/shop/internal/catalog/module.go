// Package catalog serves each shop's albums.
package catalog

import (
	"time"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/corefx"
	"github.com/freshet-go/freshet/core/event"
	"github.com/freshet-go/freshet/strategies/ttl"
	"github.com/freshet-go/freshet/strategies/versioned"
)

// Module provides the *[Service] and its routes.
var Module = fx.Module("catalog",
	fx.Provide(newRepository, fx.Private),
	corefx.Cache[albums](albumsSpec),
	corefx.Value[listing](listingSpec),
	corefx.Event[albumEdited](albumEditedSpec),
	fx.Provide(newService),
	fx.Invoke(routes),
)

// albums holds each tenant's albums by id.
type albums struct{ *core.Typed[int, Album] }

type albumsParams struct {
	fx.In

	Repository repository
	History    *History `optional:"true"`
}

func albumsSpec(p albumsParams) core.Spec[int, Album] {
	spec := core.Spec[int, Album]{
		Name:     "album",
		Scope:    core.PerTenant,
		Provider: core.ProviderFunc[int, Album](p.Repository.album),
		Strategies: []core.Strategy{
			versioned.Row[int]("album"),
			versioned.On("track"),
			ttl.For(time.Hour),
			ttl.NotFound(time.Minute),
		},
	}
	if p.History != nil {
		spec.Strategies = append(spec.Strategies, p.History)
	}
	return spec
}

// listing holds the titles of all of a tenant's albums.
type listing struct{ *core.Value[[]Summary] }

func listingSpec(r repository) core.Spec[core.NoKey, []Summary] {
	return core.Spec[core.NoKey, []Summary]{
		Name:       "listing",
		Scope:      core.PerTenant,
		Provider:   core.ValueFunc[[]Summary](r.listing),
		Strategies: []core.Strategy{versioned.On("album"), ttl.For(time.Hour)},
	}
}

// albumEdited reports a change to one album of the context's tenant.
type albumEdited struct{ ID int }

func albumEditedSpec(l listing) event.Spec[albumEdited] {
	return event.Spec[albumEdited]{Name: "album edited", Targets: []event.Target{
		event.TagsOf(func(e albumEdited) []string { return []string{versioned.Tag("album", e.ID)} }).InTenant(),
		event.Value(l.Value),
	}}
}

// A History keeps the albums' earlier versions. It needs Postgres.
type History = pgcache.History[int, Album]

// HistoryModule adds the *[History] and its routes to [Module].
var HistoryModule = fx.Module("catalog history",
	fx.Provide(func(pg *pgcache.Backend) *History {
		return pgcache.NewHistory[int, Album](pg, pgcache.HistoryOptions{})
	}),
	fx.Invoke(historyRoutes),
)
