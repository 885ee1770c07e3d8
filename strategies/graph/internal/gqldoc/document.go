// Package gqldoc prepares GraphQL documents for normalizing: it validates them,
// adds the fields that identify objects, and gives inputs one spelling.
package gqldoc

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/formatter"
	"github.com/vektah/gqlparser/v2/parser"
	"github.com/vektah/gqlparser/v2/validator"
	"github.com/vektah/gqlparser/v2/validator/rules"
)

// Limits on a document.
const (
	MaxBytes  = 1 << 20
	MaxTokens = 50_000
)

// Typename is the field that every object has.
const Typename = "__typename"

// A Source is the text of a document and the part of it that is wanted.
type Source struct {
	Text string
	// Name picks the operation or fragment. Empty means the only operation, or
	// the first fragment.
	Name     string
	Fragment bool
}

// A Document is a valid operation or fragment. It is never changed.
type Document struct {
	// Operation is nil for a fragment.
	Operation *ast.OperationDefinition
	// On and Selections are the type at the top and what is selected of it.
	On         *ast.Definition
	Selections ast.SelectionSet
	// Text is the document with the added fields.
	Text string

	schema *ast.Schema
	keys   func(typeName string) []string
	added  map[*ast.Field]bool
}

// Load parses and validates a document, and adds __typename where an object's
// type is open, and the key fields that keys names for each object type.
func Load(schema *ast.Schema, src Source, keys func(typeName string) []string) (*Document, error) {
	if len(src.Text) > MaxBytes {
		return nil, fmt.Errorf("the document has %d bytes, and the limit is %d", len(src.Text), MaxBytes)
	}
	// A key goes under its own name unless that clashes with the document.
	doc, err := load(schema, src, keys, false)
	if errors.Is(err, errClash) {
		return load(schema, src, keys, true)
	}
	return doc, err
}

var errClash = errors.New("the document leaves no room for __typename and key fields")

func load(schema *ast.Schema, src Source, keys func(string) []string, aliased bool) (*Document, error) {
	parsed, err := parser.ParseQueryWithTokenLimit(&ast.Source{Name: "document", Input: src.Text}, MaxTokens)
	if err != nil {
		return nil, err
	}
	checks := rules.NewDefaultRules()
	if src.Fragment {
		checks.RemoveRule(rules.NoUnusedFragmentsRule.Name)
	}
	if errs := validator.ValidateWithRules(schema, parsed, checks); len(errs) > 0 {
		return nil, errs[0]
	}

	d := &Document{schema: schema, keys: keys, added: map[*ast.Field]bool{}}
	for _, op := range parsed.Operations {
		d.identifyWithin(op.SelectionSet, aliased)
	}
	for _, fragment := range parsed.Fragments {
		d.identifyWithin(fragment.SelectionSet, aliased)
	}
	if src.Fragment {
		err = d.pickFragment(parsed, src.Name, aliased)
	} else {
		err = d.pickOperation(parsed, src.Name)
	}
	if err != nil {
		return nil, err
	}
	if errs := validator.ValidateWithRules(schema, parsed, checks); len(errs) > 0 {
		return nil, fmt.Errorf("%w: %w", errClash, errs[0])
	}
	var text strings.Builder
	formatter.NewFormatter(&text, formatter.WithIndent("")).FormatQueryDocument(parsed)
	d.Text = text.String()
	return d, nil
}

func (d *Document) pickOperation(parsed *ast.QueryDocument, name string) error {
	if d.Operation = parsed.Operations.ForName(name); d.Operation == nil {
		if name == "" {
			return fmt.Errorf("the document has %d operations: name the one to run", len(parsed.Operations))
		}
		return fmt.Errorf("the document has no operation %q", name)
	}
	d.Selections = d.Operation.SelectionSet
	switch d.Operation.Operation {
	case ast.Mutation:
		d.On = d.schema.Mutation
	case ast.Subscription:
		d.On = d.schema.Subscription
	default:
		d.On = d.schema.Query
	}
	return nil
}

func (d *Document) pickFragment(parsed *ast.QueryDocument, name string, aliased bool) error {
	i := slices.IndexFunc(parsed.Fragments, func(f *ast.FragmentDefinition) bool { return name == "" || f.Name == name })
	if i < 0 {
		return fmt.Errorf("the document has no fragment %q", name)
	}
	fragment := parsed.Fragments[i]
	d.On = d.schema.Types[fragment.TypeCondition]
	fragment.SelectionSet = d.identify(fragment.SelectionSet, d.On, aliased)
	d.Selections = fragment.SelectionSet
	return nil
}

func (d *Document) identifyWithin(set ast.SelectionSet, aliased bool) {
	for _, sel := range set {
		switch sel := sel.(type) {
		case *ast.InlineFragment:
			d.identifyWithin(sel.SelectionSet, aliased)
		case *ast.Field:
			if len(sel.SelectionSet) > 0 {
				d.identifyWithin(sel.SelectionSet, aliased)
				sel.SelectionSet = d.identify(sel.SelectionSet, d.schema.Types[sel.Definition.Type.Name()], aliased)
			}
		}
	}
}

// identify returns set, which selects from def, with the fields that identify
// the object.
func (d *Document) identify(set ast.SelectionSet, def *ast.Definition, aliased bool) ast.SelectionSet {
	if def.IsAbstractType() && !selects(set, Typename) {
		// It goes first, so that a reader knows the type before the fields.
		set = slices.Insert(set, 0, d.add(Typename, Typename))
	}
	for _, object := range Objects(d.schema, def) {
		var own ast.SelectionSet
		for _, key := range d.keys(object.Name) {
			switch {
			case selects(set, key):
			case aliased:
				own = append(own, d.add("freshetKey_"+object.Name+"_"+key, key))
			case def.Fields.ForName(key) != nil:
				set = append(set, d.add(key, key))
			default:
				own = append(own, d.add(key, key))
			}
		}
		if len(own) > 0 {
			set = append(set, &ast.InlineFragment{TypeCondition: object.Name, SelectionSet: own})
		}
	}
	return set
}

func (d *Document) add(alias, name string) ast.Selection {
	f := &ast.Field{Alias: alias, Name: name, Position: &ast.Position{Src: &ast.Source{}}}
	d.added[f] = true
	return f
}

// selects reports whether set always has the field, under its own name.
func selects(set ast.SelectionSet, name string) bool {
	return slices.ContainsFunc(set, func(sel ast.Selection) bool {
		f, ok := sel.(*ast.Field)
		return ok && f.Name == name && f.Alias == name && len(f.Directives) == 0
	})
}

// Objects returns the object types that a value of type def can have.
func Objects(schema *ast.Schema, def *ast.Definition) []*ast.Definition {
	var objects []*ast.Definition
	for _, t := range schema.GetPossibleTypes(def) {
		if t.Kind == ast.Object && !slices.Contains(objects, t) {
			objects = append(objects, t)
		}
	}
	return objects
}
