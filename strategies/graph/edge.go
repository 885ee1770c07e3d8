package graph

import (
	"encoding/json"
	"fmt"
	"slices"
	"unique"

	"github.com/freshet-go/freshet/internal/gqlinput"
)

// An edge is a field with its arguments. Edges are interned, so finding one in
// an object compares pointers.
type edge = unique.Handle[edgeKey]

type edgeKey struct {
	info *fieldInfo
	args string // the arguments that count, as canonical JSON, then any directives
	page string // the arguments that pick a page
}

// edge returns the edge for coerced arguments.
func (f *fieldInfo) edge(args gqlinput.Inputs, directives string) edge {
	counted, page := gqlinput.Inputs{}, gqlinput.Inputs{}
	for name, v := range args {
		if slices.Contains(f.policy.Paging.Args, name) {
			if v != nil {
				page[name] = v
			}
		} else if f.policy.KeyArgs == nil || slices.Contains(f.policy.KeyArgs, name) {
			counted[name] = v
		}
	}
	return unique.Make(edgeKey{f, gqlinput.Encode(counted) + directives, gqlinput.Encode(page)})
}

// edgeFor returns the edge for a caller's arguments.
func (s *Schema) edgeFor(f *fieldInfo, args Vars) (edge, error) {
	text, err := json.Marshal(args)
	if err != nil {
		return edge{}, fmt.Errorf("arguments: %w", err)
	}
	given, err := gqlinput.Decode(text)
	if err != nil {
		return edge{}, fmt.Errorf("arguments: %w", err)
	}
	coerced, err := s.coercer().Arguments(f.def.Arguments, given)
	if err != nil {
		return edge{}, err
	}
	return f.edge(coerced, ""), nil
}

// rootID names the record that holds an edge of the query type. Each has its
// own, shared only by the pages of one list, so that writing one neither copies
// the others nor wakes their observers.
func (s *Schema) rootID(e edge) ID {
	k := e.Value()
	return ID{Type: s.root.typ.name, Key: k.info.def.Name + k.args}
}

// sameList reports whether two edges differ in nothing but their page.
func sameList(a, b edge) bool {
	x, y := a.Value(), b.Value()
	return x.info == y.info && x.args == y.args
}

// lookupKey returns the entity key that the named arguments spell.
func lookupKey(args gqlinput.Inputs, names []string) (string, bool) {
	values := make([]string, len(names))
	for i, name := range names {
		switch v := args[name].(type) {
		case string, json.Number, bool:
			values[i] = fmt.Sprint(v)
		default:
			return "", false
		}
	}
	return CompositeKey(values...), len(names) > 0
}

// lookupIDs returns the entities that can answer for an edge that is not held.
func lookupIDs(e edge) []ID {
	k := e.Value()
	if len(k.info.policy.Lookup) == 0 {
		return nil
	}
	var ids []ID
	if key, ok := lookupKey(inputs(k.args), k.info.policy.Lookup); ok {
		for _, result := range k.info.results {
			ids = append(ids, ID{result.name, key})
		}
	}
	return ids
}

// inputs decodes arguments that this package encoded.
func inputs(text string) gqlinput.Inputs {
	if text == "" {
		return nil
	}
	args, _ := gqlinput.Decode([]byte(text))
	return args
}
