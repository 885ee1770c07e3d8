package conformance_test

import (
	"context"
	"testing"

	"github.com/freshet-go/freshet/conformance"
	"github.com/freshet-go/freshet/core"
)

// The strategy and the test that CONTRIBUTING.md shows.

func OnCatalog() core.Strategy {
	return core.StrategyFunc(func(plan *core.Plan) error {
		plan.Tags = append(plan.Tags, "catalog")
		return nil
	})
}

func TestOnCatalog(t *testing.T) {
	conformance.Strategy(t, func(*testing.T) conformance.StrategyFixture {
		return conformance.StrategyFixture{
			Strategy: OnCatalog(),
			Change: func(ctx context.Context, hub *core.Hub, _ int) error {
				return hub.Invalidate(ctx, "catalog")
			},
		}
	})
}
