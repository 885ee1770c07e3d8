// Package gqlinput reads GraphQL's variables and arguments, and checks them against
// their types without rounding a number.
package gqlinput

import (
	"bytes"
	"encoding/json"

	"github.com/vektah/gqlparser/v2/ast"
)

// Inputs are arguments or variables by name. Values are those of decoded JSON,
// with numbers as [json.Number].
type Inputs = map[string]any

// Decode reads a JSON object, or null, as Inputs.
func Decode(text []byte) (Inputs, error) {
	dec := json.NewDecoder(bytes.NewReader(text))
	dec.UseNumber()
	var inputs Inputs
	err := dec.Decode(&inputs)
	return inputs, err
}

// Encode spells coerced inputs so that equal ones are equal text. None is "".
func Encode(inputs Inputs) string {
	if len(inputs) == 0 {
		return ""
	}
	text, _ := json.Marshal(inputs) // decoded JSON always encodes
	return string(text)
}

// Evaluate returns the values of the arguments written in a document. One that
// is an unset variable is left out.
func Evaluate(args ast.ArgumentList, vars Inputs) Inputs {
	out := make(Inputs, len(args))
	for _, arg := range args {
		if v, ok := literal(arg.Value, vars); ok {
			out[arg.Name] = v
		}
	}
	return out
}

// literal stands in for ast.Value.Value, which rounds numbers.
func literal(v *ast.Value, vars Inputs) (value any, set bool) {
	switch v.Kind {
	case ast.Variable:
		value, set = vars[v.Raw]
		return value, set
	case ast.IntValue, ast.FloatValue:
		return json.Number(v.Raw), true
	case ast.BooleanValue:
		return v.Raw == "true", true
	case ast.NullValue:
		return nil, true
	case ast.ListValue:
		items := make([]any, len(v.Children))
		for i, child := range v.Children {
			items[i], _ = literal(child.Value, vars)
		}
		return items, true
	case ast.ObjectValue:
		fields := Inputs{}
		for _, child := range v.Children {
			if value, set := literal(child.Value, vars); set {
				fields[child.Name] = value
			}
		}
		return fields, true
	default:
		return v.Raw, true
	}
}
