// Package staff knows who works in each shop, and what they may do.
package staff

import (
	"context"
	_ "embed"
	"errors"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/accessor"
	"github.com/freshet-go/freshet/core/corefx"
	"github.com/freshet-go/freshet/core/event"
	"github.com/freshet-go/freshet/core/token"
	"github.com/freshet-go/freshet/examples/shop/internal/database"
	"github.com/freshet-go/freshet/examples/shop/internal/tenant"
	"github.com/freshet-go/freshet/strategies/ttl"
	"github.com/freshet-go/freshet/strategies/versioned"
)

// Module provides the *[Service] and its routes.
var Module = fx.Module("staff",
	corefx.Value[members](membersSpec),
	corefx.Accessor[members](newTeam),
	corefx.Value[grants](grantsSpec),
	corefx.Event[teamChanged](teamChangedSpec),
	corefx.Tokens[invitations]("invitation", token.Options{}),
	corefx.Warmup(warmUp),
	fx.Provide(newService),
	fx.Invoke(routes),
)

// members holds each tenant's staff.
type members struct{ *core.Value[[]Member] }

//go:embed sql/members.sql
var membersSQL string

func membersSpec(db *database.DB) core.Spec[core.NoKey, []Member] {
	return core.Spec[core.NoKey, []Member]{
		Name:  "members",
		Scope: core.PerTenant,
		Provider: core.ValueFunc[[]Member](func(ctx context.Context) ([]Member, error) {
			return database.Select(ctx, db, func(m *Member) []any { return []any{&m.ID, &m.Role} }, membersSQL, tenant.ID(ctx))
		}),
		Strategies: []core.Strategy{ttl.For(ttl.Medium), versioned.On("member")},
	}
}

// grants holds what one user may do in one shop. It is derived from the team, so it
// follows every change to members with nothing declared.
type grants struct{ *core.Value[[]Permission] }

func grantsSpec(teams *accessor.Reader[Team]) core.Spec[core.NoKey, []Permission] {
	return core.Spec[core.NoKey, []Permission]{
		Name:      "grants",
		Scope:     core.PerTenantUser,
		LocalOnly: true, // cheaper to work out again than to fetch
		Provider: core.ValueFunc[[]Permission](func(ctx context.Context) ([]Permission, error) {
			team, err := teams.Get(ctx)
			member, _ := team.ByID(core.ScopeOf(ctx).User)
			return permissions[member.Role], err
		}),
	}
}

// teamChanged reports that a user joined or left the context's tenant.
type teamChanged struct{}

func teamChangedSpec(cache members) event.Spec[teamChanged] {
	return event.Spec[teamChanged]{Name: "team changed", Targets: []event.Target{event.Value(cache.Value).Reload()}}
}

type invitations struct{ *token.Issuer[invitation] }

// warmUp loads every team in the background. The shop works without it.
func warmUp(tenants tenant.Directory, teams *accessor.Reader[Team]) corefx.Task {
	return corefx.Task{Name: "teams", Deferred: true, Optional: true, Run: func(ctx context.Context) error {
		list, err := tenants.Get(ctx)
		for t := range list.Each() {
			_, failed := teams.Get(core.WithScope(ctx, core.Scope{Tenant: t.ID}))
			err = errors.Join(err, failed)
		}
		return err
	}}
}
