package graphql

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/parser"
)

// A schema is what the cache needs to know of the server's. It is not validated:
// a schema file often leaves out directives that its server declares.
type schema struct {
	// id covers the schema and all options that shape a stored response.
	id    digest
	types map[string]*typeInfo
	// inputs are the types that a variable can have, with their extensions.
	inputs map[string]*ast.Definition
	// spelled gives the entity types by their names in snake case, singular or plural.
	spelled map[string][]*typeInfo
	// roots is empty if no schema was given.
	roots map[ast.Operation]*typeInfo
}

// A typeInfo is a named type.
type typeInfo struct {
	name   string
	snake  string // the name in snake case
	kind   ast.DefinitionKind
	fields map[string]*fieldInfo
	// objects are the object types that a value of this type can have.
	objects []*typeInfo
	// holders are the object types with a field that can return this one.
	holders []*typeInfo
	hint    hint

	root   bool
	keys   []string
	domain string
	// table is a second domain that responses follow, or empty.
	table string
	row   func(string) string
}

// A fieldInfo is a field of an object, an interface or an input object.
type fieldInfo struct {
	*ast.FieldDefinition
	result *typeInfo
	hint   hint
	tags   []string
}

func (t *typeInfo) isObject() bool { return t.kind == ast.Object }
func (t *typeInfo) isEntity() bool { return len(t.keys) > 0 }

func (t *typeInfo) isComposite() bool {
	return t.kind == ast.Object || t.kind == ast.Interface || t.kind == ast.Union
}

func (t *typeInfo) rowTag(key string) string {
	if t.row != nil {
		key = t.row(key)
	}
	return t.domain + ":" + key
}

func loadSchema(opts *Options) (*schema, error) {
	s := &schema{types: map[string]*typeInfo{}, inputs: map[string]*ast.Definition{}, roots: map[ast.Operation]*typeInfo{}}
	if opts.Schema != "" {
		if err := s.parse(opts.Schema); err != nil {
			return nil, fmt.Errorf("the schema: %w", err)
		}
	}
	id := sha256.New()
	fmt.Fprintf(id, "1 %q %q %d %t", opts.Schema, opts.Version, opts.TTL, opts.Scope != nil)
	for _, name := range slices.Sorted(maps.Keys(opts.Types)) {
		p := opts.Types[name]
		if err := s.apply(name, p); err != nil {
			return nil, fmt.Errorf("Options.Types[%q]: %w", name, err)
		}
		fmt.Fprintf(id, " %q %q %q %d %#v", name, p.Keys, p.Domain, p.TTL, p.Fields)
	}
	id.Sum(s.id[:0])
	s.spellEntities()
	return s, nil
}

func (s *schema) parse(sdl string) error {
	doc, err := parser.ParseSchema(&ast.Source{Name: "schema", Input: sdl})
	if err != nil {
		return err
	}
	for _, name := range []string{"Int", "Float", "String", "Boolean", "ID"} {
		s.types[name] = &typeInfo{name: name, kind: ast.Scalar}
		s.addInput(&ast.Definition{Name: name, Kind: ast.Scalar})
	}
	defs := slices.Concat(doc.Definitions, doc.Extensions)
	for _, def := range defs {
		if s.types[def.Name] == nil {
			t := &typeInfo{name: def.Name, snake: snakeCase(def.Name), kind: def.Kind, fields: map[string]*fieldInfo{}, domain: def.Name}
			if t.snake != t.name {
				t.table = t.snake
			}
			if t.isObject() {
				t.objects = []*typeInfo{t}
			}
			s.types[def.Name] = t
		}
	}
	for _, def := range defs {
		if err := s.fill(s.types[def.Name], def); err != nil {
			return fmt.Errorf("type %s: %w", def.Name, err)
		}
	}
	for _, t := range s.types {
		for _, f := range t.fields {
			for _, object := range f.result.objects {
				if t.isObject() {
					object.holders = append(object.holders, t)
				}
			}
		}
	}
	return s.findRoots(doc)
}

// fill adds a definition or an extension to its type.
func (s *schema) fill(t *typeInfo, def *ast.Definition) error {
	if def.Kind != t.kind {
		return fmt.Errorf("it is both %s and %s", t.kind, def.Kind)
	}
	if err := t.hint.read(def.Directives); err != nil {
		return err
	}
	s.addInput(def)
	for _, field := range def.Fields {
		f := &fieldInfo{FieldDefinition: field, result: s.types[field.Type.Name()]}
		if f.result == nil {
			return fmt.Errorf("field %s has the undefined type %s", f.Name, f.Type.Name())
		}
		if err := f.hint.read(field.Directives); err != nil {
			return fmt.Errorf("field %s: %w", f.Name, err)
		}
		if t.fields[f.Name] = f; f.Name == "id" && t.isObject() && !f.result.isComposite() {
			t.keys = []string{"id"}
		}
	}
	for _, name := range slices.Concat(def.Interfaces, def.Types) {
		switch other := s.types[name]; {
		case other == nil:
			return fmt.Errorf("it names the undefined type %s", name)
		case t.isObject() && other.kind == ast.Interface:
			other.objects = append(other.objects, t)
		case t.kind == ast.Union && other.isObject():
			t.objects = append(t.objects, other)
		}
	}
	return nil
}

func (s *schema) findRoots(doc *ast.SchemaDocument) error {
	names := map[ast.Operation]string{}
	if len(doc.Schema) == 0 {
		names = map[ast.Operation]string{ast.Query: "Query", ast.Mutation: "Mutation", ast.Subscription: "Subscription"}
	}
	for _, def := range slices.Concat(doc.Schema, doc.SchemaExtension) {
		for _, op := range def.OperationTypes {
			names[op.Operation] = op.Type
		}
	}
	for kind, name := range names {
		if t := s.types[name]; t != nil && t.isObject() {
			s.roots[kind], t.root, t.keys = t, true, nil
		}
	}
	if s.roots[ast.Query] == nil {
		return errors.New("it has no query type")
	}
	return nil
}

func (s *schema) apply(name string, p TypePolicy) error {
	t := s.types[name]
	if t == nil || !t.isObject() {
		return errors.New("the schema has no such object type")
	}
	if strings.Contains(p.Domain, ":") {
		return fmt.Errorf("the domain %q has a colon, which sets a row apart in a tag", p.Domain)
	}
	for _, key := range p.Keys {
		if f := t.fields[key]; f == nil || f.result.isComposite() {
			return fmt.Errorf("the key %q is not a scalar field of the type", key)
		}
	}
	if len(p.Keys) > 0 {
		t.keys = slices.Clone(p.Keys)
	}
	if p.Domain != "" {
		t.table = ""
	}
	t.domain, t.row = cmp.Or(p.Domain, t.domain), p.Row
	t.hint.override(p.TTL)
	for name, policy := range p.Fields {
		f := t.fields[name]
		if f == nil || slices.Contains(policy.Tags, "") {
			return fmt.Errorf("%q is not a field of the type, or has an empty tag", name)
		}
		f.tags = slices.Clone(policy.Tags)
		f.hint.override(policy.TTL)
	}
	return nil
}

// behind returns the object types that a value of type t can show without passing
// through an entity: a connection stands for the entities that it counts.
func (t *typeInfo) behind() []*typeInfo {
	var found []*typeInfo
	seen := map[*typeInfo]bool{}
	for open := slices.Clone(t.objects); len(open) > 0; open = open[1:] {
		object := open[0]
		if seen[object] || object.root {
			continue
		}
		seen[object], found = true, append(found, object)
		if !object.isEntity() {
			for _, f := range object.fields {
				open = append(open, f.result.objects...)
			}
		}
	}
	return found
}

// leadsToEntity reports whether the schema says which entities stand behind t.
func (t *typeInfo) leadsToEntity() bool { return slices.ContainsFunc(t.behind(), (*typeInfo).isEntity) }
