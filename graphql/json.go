package graphql

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"

	"github.com/vektah/gqlparser/v2/ast"
)

// A member is a name and a value in a JSON object.
type member struct {
	name  string
	value json.RawMessage
}

// members returns those of a valid JSON object in order, repeated names included.
// It reports false for any other value.
func members(data []byte) ([]member, bool) {
	in := json.NewDecoder(bytes.NewReader(data))
	if open, _ := in.Token(); open != json.Delim('{') {
		return nil, false
	}
	var found []member
	for in.More() {
		token, _ := in.Token()
		name, ok := token.(string)
		m := member{name: name}
		if !ok || in.Decode(&m.value) != nil {
			return nil, false
		}
		found = append(found, m)
	}
	return found, true
}

func isNull(value json.RawMessage) bool { return len(value) == 0 || string(value) == "null" }

func quote(text string) json.RawMessage {
	quoted, _ := json.Marshal(text) // a string always can be
	return quoted
}

func encodeObject(fields []member) json.RawMessage {
	b := []byte{'{'}
	for i, m := range fields {
		if i > 0 {
			b = append(b, ',')
		}
		b = append(append(append(b, quote(m.name)...), ':'), m.value...)
	}
	return append(b, '}')
}

// decodeExactly is json.Unmarshal that keeps numbers as they were written.
func decodeExactly[T any](data []byte, into *T) error {
	in := json.NewDecoder(bytes.NewReader(data))
	in.UseNumber()
	return in.Decode(into)
}

// appendObject appends, for a key, the members of an object in order of name.
// typeOf gives the type of a member, or nil.
func appendObject(b []byte, fields []member, depth int, typeOf func(name string) *typeInfo) []byte {
	fields = slices.Clone(fields)
	slices.SortStableFunc(fields, func(a, b member) int { return cmp.Compare(a.name, b.name) })
	b = append(b, '{')
	for _, m := range fields {
		b = appendValue(appendText(append(b, ','), m.name), m.value, typeOf(m.name), depth-1)
	}
	return append(b, '}')
}

// appendValue appends a valid value for a key. It sorts only input objects: inside
// a custom scalar, the order of members may mean something.
func appendValue(b []byte, value json.RawMessage, t *typeInfo, depth int) []byte {
	if t != nil && t.kind == ast.InputObject && depth > 0 {
		if fields, ok := members(value); ok {
			return appendObject(b, fields, depth, func(name string) *typeInfo {
				if f := t.fields[name]; f != nil {
					return f.result
				}
				return nil
			})
		}
		var list []json.RawMessage
		if value[0] == '[' && json.Unmarshal(value, &list) == nil {
			b = append(b, '[')
			for _, item := range list {
				b = appendValue(b, item, t, depth-1)
			}
			return append(b, ']')
		}
	}
	var compact bytes.Buffer
	_ = json.Compact(&compact, value) // it is valid
	return appendText(append(b, '='), compact.Bytes())
}

func untyped(string) *typeInfo { return nil }
