package graphqlfx_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/corefx"
	"github.com/freshet-go/freshet/graphql"
	"github.com/freshet-go/freshet/graphql/graphqlfx"
)

const schema = `type Query { greeting: String }`

func newGreeting() graphql.Operation {
	return graphql.Operation{
		Name: "Greeting", Document: `{ greeting }`, Scope: core.Global,
		Build: func(context.Context, graphql.Args) (json.RawMessage, error) {
			return json.RawMessage(`{"greeting": "hello"}`), nil
		},
	}
}

func ExampleModule() {
	var cache *graphql.Cache
	app := fx.New(
		corefx.Module(core.Config{}),
		graphqlfx.Module(graphql.Options{Schema: schema}),
		graphqlfx.Operation(newGreeting),
		fx.Populate(&cache),
		fx.NopLogger,
	)
	if err := app.Start(context.Background()); err != nil {
		log.Fatal(err)
	}
	defer func() { _ = app.Stop(context.Background()) }()

	w := httptest.NewRecorder()
	cache.Handler(http.NotFoundHandler()).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/?query={greeting}", nil))
	fmt.Println(w.Body)
	// Output: {"data":{"greeting":"hello"}}
}
