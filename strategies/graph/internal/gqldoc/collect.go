package gqldoc

import (
	"fmt"
	"slices"

	"github.com/vektah/gqlparser/v2/ast"

	"github.com/freshet-go/freshet/internal/gqlinput"
)

// A Group is the fields that share one key of a response object.
type Group struct {
	Fields []*ast.Field
	// Added reports that the document's author did not ask for the key.
	Added bool
}

// Collect returns what set selects of an object, as a server finds it: in order,
// through the fragments that apply, and less what @skip and @include leave out.
// Added fields come last, so they do not disturb the order of the others.
func (d *Document) Collect(set ast.SelectionSet, object *ast.Definition, vars gqlinput.Inputs) ([]Group, error) {
	c := collector{schema: d.schema, object: object, vars: vars, spread: map[string]bool{}}
	if err := c.walk(set); err != nil {
		return nil, err
	}
	var groups []Group
	at := map[string]int{}
	for _, added := range []bool{false, true} {
		for _, f := range c.fields {
			if d.added[f] != added {
				continue
			}
			i, ok := at[f.Alias]
			if !ok {
				i, at[f.Alias] = len(groups), len(groups)
				groups = append(groups, Group{Added: added})
			}
			groups[i].Fields = append(groups[i].Fields, f)
		}
	}
	return groups, nil
}

type collector struct {
	schema *ast.Schema
	object *ast.Definition
	vars   gqlinput.Inputs
	spread map[string]bool
	fields []*ast.Field
}

func (c *collector) walk(set ast.SelectionSet) error {
	for _, sel := range set {
		var err error
		switch sel := sel.(type) {
		case *ast.Field:
			var ok bool
			if ok, err = c.included(sel.Directives); ok {
				c.fields = append(c.fields, sel)
			}
		case *ast.InlineFragment:
			err = c.enter("", sel.TypeCondition, sel.Directives, sel.SelectionSet)
		case *ast.FragmentSpread:
			err = c.enter(sel.Name, sel.Definition.TypeCondition, sel.Directives, sel.Definition.SelectionSet)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *collector) enter(name, on string, directives ast.DirectiveList, set ast.SelectionSet) error {
	if c.spread[name] || on != "" && !slices.Contains(c.schema.PossibleTypes[on], c.object) {
		return nil
	}
	if ok, err := c.included(directives); !ok {
		return err
	}
	c.spread[name] = name != ""
	return c.walk(set)
}

func (c *collector) included(directives ast.DirectiveList) (bool, error) {
	for _, d := range directives {
		if !IsCondition(d) {
			continue
		}
		condition, ok := gqlinput.Evaluate(d.Arguments, c.vars)["if"].(bool)
		if !ok {
			return false, fmt.Errorf("@%s(if: %s) needs true or false", d.Name, d.Arguments[0].Value)
		}
		if condition == (d.Name == "skip") {
			return false, nil
		}
	}
	return true, nil
}

// IsCondition reports whether d is @skip or @include.
func IsCondition(d *ast.Directive) bool { return d.Name == "skip" || d.Name == "include" }
