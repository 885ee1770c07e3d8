package queryfields_test

import (
	"testing"

	"github.com/vektah/gqlparser/v2"
	"github.com/vektah/gqlparser/v2/ast"

	"github.com/freshet-go/freshet/graphql/queryfields"
	"github.com/freshet-go/freshet/internal/manual"
)

func TestTheManualsQueryIsValid(t *testing.T) {
	schema := must(gqlparser.LoadSchema(&ast.Source{Input: "type Query { a: Int }"}, &ast.Source{Input: queryfields.SDL()}))
	if _, errs := gqlparser.LoadQueryWithRules(schema, manual.Blocks(t, "docs/graphql.md", "graphql", 1)[0], nil); errs != nil {
		t.Error(errs)
	}
}
