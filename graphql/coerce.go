package graphql

import (
	"encoding/json"
	"math"
	"strconv"

	"github.com/vektah/gqlparser/v2/ast"
)

// coerceVariables checks variables against their definitions, and fills in
// defaults. It reports false for any that it is not sure a server would take.
func (s *schema) coerceVariables(defs ast.VariableDefinitionList, raw json.RawMessage) (map[string]any, bool) {
	var given map[string]any
	if !isNull(raw) && decodeExactly(raw, &given) != nil {
		return nil, false
	}
	variables := map[string]any{}
	for _, def := range defs {
		if !s.coerceMember(variables, given, def.Variable, def.Type, def.DefaultValue, maxInputDepth) {
			return nil, false
		}
	}
	return variables, true
}

// maxInputDepth also ends defaults that contain themselves.
const maxInputDepth = 64

func (s *schema) coerceMember(into, given map[string]any, name string, t *ast.Type, fallback *ast.Value, depth int) bool {
	value, ok := given[name]
	if !ok && fallback == nil {
		return !t.NonNull
	}
	if !ok {
		value = literal(fallback)
	}
	into[name], ok = s.coerce(value, t, depth)
	return ok
}

// literal returns a constant as it would be decoded from JSON.
func literal(v *ast.Value) any {
	switch v.Kind {
	case ast.NullValue:
		return nil
	case ast.IntValue, ast.FloatValue:
		return json.Number(v.Raw)
	case ast.BooleanValue:
		return v.Raw == "true"
	case ast.ListValue:
		list := make([]any, len(v.Children))
		for i, child := range v.Children {
			list[i] = literal(child.Value)
		}
		return list
	case ast.ObjectValue:
		object := map[string]any{}
		for _, child := range v.Children {
			object[child.Name] = literal(child.Value)
		}
		return object
	}
	return v.Raw
}

func (s *schema) coerce(value any, t *ast.Type, depth int) (any, bool) {
	switch {
	case value == nil || depth == 0:
		return nil, value == nil && !t.NonNull
	case t.Elem != nil:
		items, ok := value.([]any)
		if !ok {
			items = []any{value}
		}
		list := make([]any, len(items))
		for i, item := range items {
			if list[i], ok = s.coerce(item, t.Elem, depth-1); !ok {
				return nil, false
			}
		}
		return list, true
	}
	switch named := s.types[t.NamedType]; named.kind {
	case ast.Enum:
		name, _ := value.(string)
		return name, named.values.ForName(name) != nil
	case ast.InputObject:
		given, ok := value.(map[string]any)
		object := map[string]any{}
		for name := range given {
			ok = ok && named.fields[name] != nil
		}
		for name, f := range named.fields {
			ok = ok && s.coerceMember(object, given, name, f.Type, f.DefaultValue, depth-1)
		}
		return object, ok
	}
	return coerceScalar(value, t.NamedType)
}

func coerceScalar(value any, name string) (any, bool) {
	number, _ := value.(json.Number)
	text, isText := value.(string)
	switch name {
	case "Int":
		n, err := strconv.ParseInt(string(number), 10, 32)
		return n, err == nil
	case "Float":
		f, err := number.Float64()
		return f, err == nil && !math.IsInf(f, 0)
	case "String":
		return text, isText
	case "Boolean":
		b, ok := value.(bool)
		return b, ok
	case "ID":
		if n, err := number.Int64(); err == nil {
			return strconv.FormatInt(n, 10), true
		}
		return text, isText
	}
	return value, true
}
