package gqlinput

import (
	"testing"

	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/parser"
)

// Coerced inputs are compared by their spelling, so coercing them again must
// accept them and change nothing.
func FuzzCoercedVariables(f *testing.F) {
	schema, err := parser.ParseSchema(&ast.Source{Input: `scalar ID scalar Int scalar Float scalar String scalar Boolean scalar JSON
		enum Order { UP DOWN }
		input Filter { id: ID, n: Int = 3, x: Float, s: String, b: Boolean, o: Order! = UP, meta: JSON, any: [Filter!] }`})
	if err != nil {
		f.Fatal(err)
	}
	query, err := parser.ParseQuery(&ast.Source{Input: `query($f: Filter, $ids: [[ID]] = 1) { a }`})
	if err != nil {
		f.Fatal(err)
	}
	c, defs := Coercer{Types: map[string]*ast.Definition{}, Number: Canonical}, query.Operations[0].VariableDefinitions
	for _, def := range schema.Definitions {
		c.Types[def.Name] = def
	}
	coerce := func(text string) (string, error) {
		given, err := Decode([]byte(text))
		if err != nil {
			return "", err
		}
		coerced, err := c.Variables(defs, given)
		return Encode(coerced), err
	}
	f.Add(`{"f":{"id":1e3,"n":2.0,"x":-0.10,"s":"\u00e9","b":true,"o":"DOWN","meta":{"a":[1.50]},"any":{}},"ids":[1,["a",null]]}`)
	f.Add(`null`)
	f.Fuzz(func(t *testing.T, text string) {
		once, err := coerce(text)
		if err != nil {
			return
		}
		if twice, err := coerce(once); err != nil || twice != once {
			t.Errorf("%s became %s, and then %s, %v", text, once, twice, err)
		}
	})
}
