package gqlinput

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/vektah/gqlparser/v2/ast"
)

// maxDepth bounds the nesting of a value, and so ends a default that contains itself.
const maxDepth = 256

var errTooDeep = fmt.Errorf("the value nests more than %d deep", maxDepth)

// A Coercer checks inputs against a schema's types, and applies defaults.
type Coercer struct {
	// Types has every type that an input can have, by name.
	Types map[string]*ast.Definition
	// Number converts a number given for an Int, a Float or an ID, or refuses it.
	Number func(typeName string, n json.Number) (any, bool)
}

// Variables coerces the variables given for an operation. Those that it does not
// declare are ignored, as servers ignore them.
func (c Coercer) Variables(defs ast.VariableDefinitionList, given Inputs) (Inputs, error) {
	out := Inputs{}
	for _, def := range defs {
		if err := c.member(out, given, def.Variable, def.Type, def.DefaultValue, 0); err != nil {
			return nil, fmt.Errorf("variable $%w", err)
		}
	}
	return out, nil
}

// Arguments coerces the arguments given for a field.
func (c Coercer) Arguments(defs ast.ArgumentDefinitionList, given Inputs) (Inputs, error) {
	out := Inputs{}
	for name := range given {
		if defs.ForName(name) == nil {
			return nil, fmt.Errorf("there is no argument %q", name)
		}
	}
	for _, def := range defs {
		if err := c.member(out, given, def.Name, def.Type, def.DefaultValue, 0); err != nil {
			return nil, fmt.Errorf("argument %w", err)
		}
	}
	return out, nil
}

func (c Coercer) member(out, given Inputs, name string, typ *ast.Type, fallback *ast.Value, depth int) error {
	v, set := given[name]
	if !set && fallback != nil {
		v, set = literal(fallback, nil)
	}
	if !set && !typ.NonNull {
		return nil
	}
	v, err := c.value(typ, v, depth)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	out[name] = v
	return nil
}

func (c Coercer) value(typ *ast.Type, v any, depth int) (any, error) {
	switch {
	case v == nil && typ.NonNull:
		return nil, fmt.Errorf("a value of type %s is required", typ)
	case v == nil:
		return nil, nil
	case depth > maxDepth:
		return nil, errTooDeep
	case typ.Elem != nil:
		return c.list(typ.Elem, v, depth+1)
	}
	def := c.Types[typ.NamedType]
	if def == nil {
		return nil, fmt.Errorf("there is no type %s", typ.NamedType)
	}
	if fields, ok := v.(Inputs); ok && def.Kind == ast.InputObject {
		return c.object(def, fields, depth+1)
	}
	if out, ok := c.leaf(def, v); ok {
		return out, nil
	}
	return nil, fmt.Errorf("%.40s is not of type %s", fmt.Sprint(v), def.Name)
}

func (c Coercer) list(elem *ast.Type, v any, depth int) (any, error) {
	items, ok := v.([]any)
	if !ok {
		items = []any{v}
	}
	out := make([]any, len(items))
	for i, item := range items {
		var err error
		if out[i], err = c.value(elem, item, depth); err != nil {
			return nil, fmt.Errorf("%d: %w", i, err)
		}
	}
	return out, nil
}

func (c Coercer) object(def *ast.Definition, given Inputs, depth int) (any, error) {
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if def.Fields.ForName(name) == nil {
			return nil, fmt.Errorf("%s has no field %q", def.Name, name)
		}
	}
	out := Inputs{}
	for _, f := range def.Fields {
		if err := c.member(out, given, f.Name, f.Type, f.DefaultValue, depth); err != nil {
			return nil, err
		}
	}
	return out, nil
}

func (c Coercer) leaf(def *ast.Definition, v any) (any, bool) {
	text, isText := v.(string)
	switch def.Name {
	case "String":
		return v, isText
	case "Boolean":
		_, ok := v.(bool)
		return v, ok
	case "ID", "Int", "Float":
		if n, ok := v.(json.Number); ok {
			return c.Number(def.Name, n)
		}
		return v, isText && def.Name == "ID"
	}
	if def.Kind == ast.Enum {
		return v, def.EnumValues.ForName(text) != nil
	}
	return v, def.Kind == ast.Scalar
}

// Canonical is a [Coercer.Number] for inputs that are compared. It takes what any
// server might, and spells equal numbers alike, as a [json.Number] or an ID's string.
func Canonical(typeName string, n json.Number) (any, bool) {
	switch typeName {
	case "Float":
		f, err := n.Float64()
		return json.Number(strconv.FormatFloat(f, 'g', -1, 64)), err == nil
	case "ID":
		return integer(n)
	}
	digits, ok := integer(n)
	return json.Number(digits), ok
}

// integer spells a whole number in digits alone.
func integer(n json.Number) (string, bool) {
	if !strings.ContainsAny(string(n), ".eE") {
		return string(n), n != ""
	}
	f, err := n.Float64()
	return strconv.FormatFloat(f, 'f', 0, 64), err == nil && f == math.Trunc(f) && math.Abs(f) < 1<<53
}
