package querycachefx_test

import (
	"context"
	"database/sql"
	"fmt"

	"go.uber.org/fx"
	_ "modernc.org/sqlite"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/accessor"
	"github.com/freshet-go/freshet/core/corefx"
	"github.com/freshet-go/freshet/querycache"
	"github.com/freshet-go/freshet/querycache/querycachefx"
)

func openDB(lc fx.Lifecycle) (*sql.DB, error) {
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		return nil, err
	}
	lc.Append(fx.StopHook(db.Close))
	db.SetMaxOpenConns(1)
	_, err = db.Exec("create table genre (id integer primary key, name text); insert into genre values (1, 'Jazz')")
	return db, err
}

func Example() {
	type Genre struct {
		ID   int
		Name string
	}
	var genres *querycache.DataSet[accessor.List[int, Genre]]
	app := fx.New(
		corefx.Module(core.Config{}),
		fx.Provide(openDB, querycache.SQLite),
		querycachefx.Module(querycache.Options{}),
		querycachefx.Define(querycache.Definitions{Views: []querycache.View{{Name: "genre"}}}),
		querycachefx.DataSet(querycache.Request{View: "genre"}, accessor.ListBy(func(g Genre) int { return g.ID })),
		fx.Populate(&genres),
		fx.NopLogger,
	)

	ctx := context.Background()
	if err := app.Start(ctx); err != nil {
		fmt.Println(err)
		return
	}
	list, err := genres.Get(ctx)
	jazz, _ := list.ByID(1)
	fmt.Println(jazz.Name, err, app.Stop(ctx))
	// Output: Jazz <nil> <nil>
}
