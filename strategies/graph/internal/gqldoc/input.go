package gqldoc

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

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

// Variables coerces the variables given for an operation, and applies defaults.
// Those that it does not declare are ignored, as servers ignore them.
func Variables(schema *ast.Schema, defs ast.VariableDefinitionList, given Inputs) (Inputs, error) {
	out := Inputs{}
	for _, def := range defs {
		if err := coerceInto(out, schema, def.Variable, def.Type, def.DefaultValue, given); err != nil {
			return nil, fmt.Errorf("variable $%w", err)
		}
	}
	return out, nil
}

// Arguments coerces the arguments given for a field, and applies defaults.
func Arguments(schema *ast.Schema, defs ast.ArgumentDefinitionList, given Inputs) (Inputs, error) {
	out := Inputs{}
	for name := range given {
		if defs.ForName(name) == nil {
			return nil, fmt.Errorf("there is no argument %q", name)
		}
	}
	for _, def := range defs {
		if err := coerceInto(out, schema, def.Name, def.Type, def.DefaultValue, given); err != nil {
			return nil, fmt.Errorf("argument %w", err)
		}
	}
	return out, nil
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

func coerceInto(out Inputs, schema *ast.Schema, name string, typ *ast.Type, fallback *ast.Value, given Inputs) error {
	v, set := given[name]
	if !set && fallback != nil {
		v, set = literal(fallback, nil)
	}
	if !set && !typ.NonNull {
		return nil
	}
	v, err := coerce(schema, typ, v)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	out[name] = v
	return nil
}

func coerce(schema *ast.Schema, typ *ast.Type, v any) (any, error) {
	if v == nil {
		if typ.NonNull {
			return nil, fmt.Errorf("a value of type %s is required", typ)
		}
		return nil, nil
	}
	if typ.Elem != nil {
		return coerceList(schema, typ.Elem, v)
	}
	def := schema.Types[typ.NamedType]
	if fields, ok := v.(Inputs); ok && def.Kind == ast.InputObject {
		return coerceObject(schema, def, fields)
	}
	if out, ok := coerceLeaf(def, v); ok {
		return out, nil
	}
	return nil, fmt.Errorf("%.40s is not of type %s", fmt.Sprint(v), def.Name)
}

func coerceList(schema *ast.Schema, elem *ast.Type, v any) (any, error) {
	items, ok := v.([]any)
	if !ok {
		items = []any{v}
	}
	out := make([]any, len(items))
	for i, item := range items {
		var err error
		if out[i], err = coerce(schema, elem, item); err != nil {
			return nil, fmt.Errorf("%d: %w", i, err)
		}
	}
	return out, nil
}

func coerceObject(schema *ast.Schema, def *ast.Definition, given Inputs) (any, error) {
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if def.Fields.ForName(name) == nil {
			return nil, fmt.Errorf("%s has no field %q", def.Name, name)
		}
	}
	out := Inputs{}
	for _, f := range def.Fields {
		if err := coerceInto(out, schema, f.Name, f.Type, f.DefaultValue, given); err != nil {
			return nil, err
		}
	}
	return out, nil
}

func coerceLeaf(def *ast.Definition, v any) (any, bool) {
	text, isText := v.(string)
	number, isNumber := v.(json.Number)
	switch def.Name {
	case "String":
		return v, isText
	case "Boolean":
		_, ok := v.(bool)
		return v, ok
	case "ID":
		if isNumber {
			text, isText = integer(number)
		}
		return text, isText
	case "Int":
		digits, ok := integer(number)
		return json.Number(digits), ok
	case "Float":
		f, err := number.Float64()
		return json.Number(strconv.FormatFloat(f, 'g', -1, 64)), err == nil
	}
	if def.Kind == ast.Enum {
		return v, def.EnumValues.ForName(text) != nil
	}
	return v, def.Kind == ast.Scalar
}

// integer spells a whole number in digits alone.
func integer(n json.Number) (string, bool) {
	if !strings.ContainsAny(string(n), ".eE") {
		return string(n), n != ""
	}
	f, err := n.Float64()
	return strconv.FormatFloat(f, 'f', 0, 64), err == nil && f == math.Trunc(f) && math.Abs(f) < 1<<53
}
