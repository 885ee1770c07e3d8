package graphql_test

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/freshet-go/freshet/graphql"
	"github.com/freshet-go/freshet/internal/testenv"
)

func TestGitHubResponseIsStoredAndFallsToOneOfItsEntities(t *testing.T) {
	read := func(name string) string {
		data, err := os.ReadFile(filepath.Join(testenv.Data(t), "graphql", name))
		must(t, err)
		return string(data)
	}
	q, response := read("operation.gql"), `{"data":`+read("response.json")+`}`
	g := newRig(t, graphql.Options{Schema: read("schema.gql")}, fixed(response))
	g.miss(query(q))
	must(t, g.hub.Invalidate(t.Context(), "Gist"))
	if g.hit(query(q)).text() != response {
		t.Error("the hit differs from the server's answer")
	}
	id := regexp.MustCompile(`"id": *"(MDU6SXNzdWU[^"]+)"`).FindStringSubmatch(response)[1]
	must(t, g.hub.Invalidate(t.Context(), "Issue:"+id))
	g.miss(query(q))
}
