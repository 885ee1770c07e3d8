package graph

import (
	"fmt"
	"slices"

	"github.com/vektah/gqlparser/v2/ast"

	"github.com/freshet-go/freshet/internal/gqlinput"
	"github.com/freshet-go/freshet/strategies/graph/internal/gqldoc"
)

const (
	maxDepth       = 64      // of nested selections
	maxPlanFields  = 100_000 // with fragments expanded for each possible type
	planFieldBytes = 256
)

// A selection is a selection set with fragments, directives and arguments
// worked out, so that reads and writes only follow it.
type selection struct {
	shapes    []*shape // one for each type that the object can have
	typenames []string // the keys under which a payload may give the type
	depth     int
}

// A shape is what a selection takes from an object of one type.
type shape struct {
	typ     *objectType
	fields  []planField // those asked for, then those added
	asked   int
	stored  int   // how many are not __typename
	keys    []int // where the key fields are among the stored; -1 if not selected
	repeats bool  // two fields are the same edge
}

type planField struct {
	name   string     // the key in a response
	prefix string     // what precedes the value in a response
	info   *fieldInfo // nil for __typename
	edge   edge
	at     int        // its place among the shape's stored fields
	sub    *selection // nil for a scalar
	scalar scalarKind
	rootID ID              // where a field of the query type is stored
	lookup []ID            // the entities that can answer for it
	page   gqlinput.Inputs // its paging arguments
}

func (s *selection) shapeOf(t *objectType) *shape {
	for _, sh := range s.shapes {
		if sh.typ == t {
			return sh
		}
	}
	return nil
}

// find returns the index of the field with the given key, or -1. Payloads
// mostly come in order, so it tries the guess first.
func (sh *shape) find(name []byte, guess int) int {
	if guess < len(sh.fields) && sh.fields[guess].name == string(name) {
		return guess
	}
	for i := range sh.fields {
		if sh.fields[i].name == string(name) {
			return i
		}
	}
	return -1
}

type planner struct {
	schema *Schema
	doc    *gqldoc.Document
	vars   gqlinput.Inputs
	done   map[string]*selection // by type and source fields, so nested fragments do not multiply
	fields int
}

func (p *planner) selection(set ast.SelectionSet, types []*objectType) (*selection, error) {
	sel := &selection{typenames: []string{gqldoc.Typename}, depth: 1}
	for _, t := range types {
		sh, err := p.shape(set, t)
		if err != nil {
			return nil, err
		}
		sel.shapes = append(sel.shapes, sh)
		for _, f := range sh.fields {
			if f.sub != nil {
				sel.depth = max(sel.depth, f.sub.depth+1)
			} else if f.info == nil && !slices.Contains(sel.typenames, f.name) {
				sel.typenames = append(sel.typenames, f.name)
			}
		}
	}
	if sel.depth > maxDepth {
		return nil, fmt.Errorf("selections nest deeper than %d", maxDepth)
	}
	return sel, nil
}

func (p *planner) shape(set ast.SelectionSet, t *objectType) (*shape, error) {
	groups, err := p.doc.Collect(set, t.def, p.vars)
	if err != nil {
		return nil, err
	}
	if p.fields += len(groups); p.fields > maxPlanFields {
		return nil, fmt.Errorf("the document expands to more than %d fields", maxPlanFields)
	}
	if len(groups) > maxEdges {
		return nil, fmt.Errorf("the document selects more than %d fields of one %s", maxEdges, t.name)
	}
	sh := &shape{typ: t, fields: make([]planField, len(groups)), keys: slices.Repeat([]int{-1}, len(t.keys))}
	for i, group := range groups {
		f, first := &sh.fields[i], group.Fields[0]
		f.name, f.prefix = first.Alias, `,"`+first.Alias+`":`
		if i == 0 {
			f.prefix = f.prefix[1:]
		}
		if !group.Added {
			sh.asked++
		}
		if first.Name == gqldoc.Typename {
			continue
		}
		if err := p.field(f, t, group.Fields); err != nil {
			return nil, err
		}
		f.at = sh.stored
		sh.stored++
		sh.repeats = sh.repeats || slices.ContainsFunc(sh.fields[:i], func(o planField) bool { return o.edge == f.edge })
		if k := slices.Index(t.keys, first.Name); k >= 0 && sh.keys[k] < 0 && f.edge == f.info.bare {
			sh.keys[k] = f.at
		}
	}
	return sh, nil
}

func (p *planner) field(f *planField, t *objectType, sources []*ast.Field) error {
	first := sources[0]
	f.info = t.fields[first.Name]
	args, err := p.schema.coercer().Arguments(f.info.def.Arguments, gqlinput.Evaluate(first.Arguments, p.vars))
	if err != nil {
		return fmt.Errorf("%s.%s: %w", t.name, first.Name, err)
	}
	f.edge = f.info.edge(args, p.directives(first))
	f.page, f.lookup = inputs(f.edge.Value().page), lookupIDs(f.edge)
	if t.isRoot {
		f.rootID = p.schema.rootID(f.edge)
	}
	if len(first.SelectionSet) == 0 {
		f.scalar = scalarKindOf(p.schema.ast.Types[f.info.def.Type.Name()])
		return nil
	}

	var set ast.SelectionSet
	key := f.info.def.Type.Name()
	for _, source := range sources {
		set = append(set, source.SelectionSet...)
		key += fmt.Sprint(" ", source.Position.Start)
	}
	if f.sub = p.done[key]; f.sub == nil {
		f.sub, err = p.selection(set, f.info.results)
		p.done[key] = f.sub
	}
	return err
}

// directives spells the directives that may change a field's value.
func (p *planner) directives(f *ast.Field) string {
	var text string
	for _, d := range f.Directives {
		if !gqldoc.IsCondition(d) {
			text += "@" + d.Name + gqlinput.Encode(gqlinput.Evaluate(d.Arguments, p.vars))
		}
	}
	return text
}
