package limittest

import (
	"io"
	"net/http"
	"testing"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql/gqlclient"
	"github.com/freshet-go/freshet/querycache"
	"github.com/freshet-go/freshet/strategies/graph"
	"github.com/freshet-go/freshet/strategies/smart"
)

// endlessServer answers each request with an endless body, and uses no network.
type endlessServer struct{}

func (endlessServer) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, ContentLength: -1, Body: io.NopCloser(endless(`{"data":"`))}, nil
}

func TestResponsesToClients(t *testing.T) {
	const url = "http://localhost/"
	client := &http.Client{Transport: endlessServer{}}
	refused(t, "a conditional provider's", "MaxResponseBytes", func() error {
		return errorOf(smart.HTTP(func(int) string { return url }, smart.HTTPOptions[[]byte]{HTTPClient: client}).Load(t.Context(), 1))
	})
	queries := must(querycache.NewClient(url, querycache.ClientOptions{HTTPClient: client, MaxResponseBytes: 8 * mib}))
	refused(t, "the query cache's", "MaxResponseBytes", func() error { return errorOf(queries.Run(t.Context(), querycache.Request{Query: "q"})) })
	cache := must(graph.Define(newHub(t), graph.Spec{Name: "graph", Scope: core.Global, Schema: must(graph.NewSchema(sdl, graph.Policies{}))}))
	operations := must(gqlclient.New(url, cache, gqlclient.Options{HTTPClient: client, MaxResponseBytes: 8 * mib}))
	refused(t, "GraphQL's", "MaxResponseBytes", func() error { return errorOf(operations.Do(t.Context(), graph.Request{Query: "{node{id}}"})) })
}
