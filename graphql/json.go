package graphql

import (
	"bytes"
	"cmp"
	"encoding/json"
	"iter"
	"slices"
	"unicode/utf8"

	"github.com/vektah/gqlparser/v2/ast"
)

// A member is a name and a value in a JSON object.
type member struct {
	name  string
	value json.RawMessage
}

// members returns those of a valid JSON object in order, repeated names included.
// It reports false for any other value. The values are parts of data.
func members(data []byte) ([]member, bool) {
	if data = bytes.TrimSpace(data); len(data) == 0 || data[0] != '{' {
		return nil, false
	}
	var (
		found []member
		name  json.RawMessage
	)
	for part := range parts(data) {
		if name == nil {
			name = part
			continue
		}
		if len(found) == cap(found) {
			found = slices.Grow(found, max(len(found), 4)) // append grows a long list in small steps
		}
		found, name = append(found, member{unquote(name), part}), nil
	}
	return found, true
}

// parts yields the items of a valid JSON list, or an object's names and values in
// turn. It copies nothing: a decoder would copy a value once for each level around it.
func parts(data []byte) iter.Seq[json.RawMessage] {
	return func(yield func(json.RawMessage) bool) {
		depth, start, quoted := 0, 1, false
		for i := 1; i < len(data); i++ {
			switch c := data[i]; {
			case c == '"':
				quoted = !quoted
			case c == '\\':
				i++
			case quoted:
			case c == '{' || c == '[':
				depth++
			case depth > 0 && (c == '}' || c == ']'):
				depth--
			case depth == 0 && (c == ',' || c == ':' || c == '}' || c == ']'):
				if part := bytes.TrimSpace(data[start:i]); len(part) > 0 && !yield(slices.Clip(part)) {
					return
				}
				start = i + 1
			}
		}
	}
}

// unquote returns the text of a valid JSON string.
func unquote(quoted json.RawMessage) string {
	if bytes.IndexByte(quoted, '\\') < 0 && utf8.Valid(quoted) {
		return string(quoted[1 : len(quoted)-1])
	}
	var text string
	_ = json.Unmarshal(quoted, &text) // it is valid
	return text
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
		if value[0] == '[' {
			return appendList(b, value, t, depth)
		}
	}
	if bytes.ContainsAny(value, " \t\r\n") {
		compact := bytes.NewBuffer(make([]byte, 0, len(value)))
		_ = json.Compact(compact, value) // it is valid
		value = compact.Bytes()
	}
	return appendText(append(b, '='), value)
}

func appendList(b []byte, list json.RawMessage, t *typeInfo, depth int) []byte {
	b = append(b, '[')
	for item := range parts(list) {
		b = appendValue(b, item, t, depth-1)
	}
	return append(b, ']')
}

func untyped(string) *typeInfo { return nil }
