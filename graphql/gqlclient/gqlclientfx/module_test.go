package gqlclientfx_test

import (
	"net/http/httptest"
	"testing"

	genqlient "github.com/Khan/genqlient/graphql"
	"go.uber.org/fx"
	"go.uber.org/fx/fxtest"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/corefx"
	"github.com/freshet-go/freshet/graphql/gqlclient"
	"github.com/freshet-go/freshet/graphql/gqlclient/gqlclientfx"
	"github.com/freshet-go/freshet/internal/gqltest"
	"github.com/freshet-go/freshet/strategies/graph"
	"github.com/freshet-go/freshet/strategies/graph/graphfx"
)

func TestTheModulesProvideAClientThatCaches(t *testing.T) {
	shop := gqltest.New()
	server := httptest.NewServer(shop)
	defer server.Close()
	schema, err := graph.NewSchema(gqltest.SDL, graph.Policies{})
	if err != nil {
		t.Fatal(err)
	}
	var (
		client    *gqlclient.Client
		generated genqlient.Client
	)
	defer fxtest.New(t,
		corefx.Module(core.Config{}),
		graphfx.Module(graph.Spec{Name: "shop", Scope: core.Global, Schema: schema}),
		gqlclientfx.Module(server.URL, gqlclient.Options{}),
		fx.Populate(&client, &generated), fx.NopLogger,
	).RequireStart().RequireStop()

	const query = `{albums{name}}`
	if _, err := client.Do(t.Context(), graph.Request{Query: query}); err != nil {
		t.Fatal(err)
	}
	if err := generated.MakeRequest(t.Context(), &genqlient.Request{Query: query}, &genqlient.Response{}); err != nil || shop.Calls() != 1 {
		t.Fatalf("got %v after %d calls", err, shop.Calls())
	}
}
