package gqlsql_test

import (
	"testing"

	"github.com/freshet-go/freshet/graphql/gqlsql"
	"github.com/freshet-go/freshet/internal/manual"
)

func TestTheManualsFileIsAnswered(t *testing.T) {
	g := newRig(t)
	g.check(g.source.Register(g.cache, must(gqlsql.Parse([]byte(manual.Blocks(t, "docs/graphql.md", "yaml", 1)[0])))...))
	g.want(g.ask("a", albumByID, `{"id":1}`), `stored {"data":{"album":{"id":"1","name":"First"}}}`)
}
