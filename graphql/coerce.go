package graphql

import (
	"encoding/json"
	"strconv"

	"github.com/vektah/gqlparser/v2/ast"

	"github.com/freshet-go/freshet/internal/gqlinput"
)

// coerceVariables checks variables against their definitions, and fills in
// defaults. It reports false for any that it is not sure a server would take.
func (s *schema) coerceVariables(defs ast.VariableDefinitionList, raw json.RawMessage) (map[string]any, bool) {
	var given map[string]any
	if !isNull(raw) && decodeExactly(raw, &given) != nil {
		return nil, false
	}
	variables, err := gqlinput.Coercer{Types: s.inputs, Number: strictNumber}.Variables(defs, given)
	return variables, err == nil
}

// strictNumber takes only what every server does, as the Go types that [Args] has.
func strictNumber(typeName string, number json.Number) (any, bool) {
	switch typeName {
	case "Int":
		n, err := strconv.ParseInt(string(number), 10, 32)
		return n, err == nil
	case "Float":
		f, err := number.Float64()
		return f, err == nil
	}
	n, err := number.Int64()
	return strconv.FormatInt(n, 10), err == nil
}

// addInput records a definition, or an extension, of a type that a variable can have.
func (s *schema) addInput(def *ast.Definition) {
	if !def.IsInputType() {
		return
	}
	whole := s.inputs[def.Name]
	if whole == nil {
		whole = &ast.Definition{Name: def.Name, Kind: def.Kind}
		s.inputs[def.Name] = whole
	}
	whole.Fields = append(whole.Fields, def.Fields...)
	whole.EnumValues = append(whole.EnumValues, def.EnumValues...)
}
