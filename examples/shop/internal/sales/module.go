// Package sales records purchases, and reports on them through the query cache.
package sales

import (
	_ "embed"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/examples/shop/internal/database"
	"github.com/freshet-go/freshet/querycache"
	"github.com/freshet-go/freshet/querycache/querycachefx"
)

//go:embed queries.yaml
var queries []byte

// Module provides the *[Service] and its routes.
var Module = fx.Module("sales",
	querycachefx.Module(querycache.Options{Scope: core.PerTenant}),
	querycachefx.DefineFrom(func() (querycache.Definitions, error) { return querycache.Parse("queries.yaml", queries) }),
	fx.Provide(queryDatabase, newService),
	fx.Invoke(routes),
)

func queryDatabase(db *database.DB) querycache.Database {
	if db.Pool != nil {
		return querycache.Pgx(db.Pool)
	}
	return querycache.SQLite(db.DB)
}
