package graphql

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/vektah/gqlparser/v2/ast"
)

const typename = "__typename"

// A plan is what the schema says of one operation, whatever its variables.
type plan struct {
	op *ast.OperationDefinition
	// storable means that it is a query which the schema explains and no hint forbids.
	storable bool
	// unknown is the first name in it that the schema or the document lacks.
	unknown  string
	lifetime lifetime
	shape    *shape
	// tags are what a query depends on, or a mutation invalidates.
	tags []string
	// anyRow are the domains of which a query may show any row without its key.
	anyRow []string
}

// A shape is a place in a response that holds objects.
type shape struct {
	// types are those that the fields which lead here declare.
	types    []*typeInfo
	children map[string]*shape
	// keys gives the name in the response of each key field that was selected.
	keys map[keyField]string
	// typename is the name in the response of __typename, if it was selected.
	typename string
	// fields gives the field under each name in the response. If a name stands for two,
	// as it can in fragments that exclude each other, the shape is unclear.
	fields  map[string]string
	unclear bool
	// owned means that a field on the way here says what the values depend on: it
	// belongs to an entity, or has a policy.
	owned bool
}

type keyField struct {
	owner *typeInfo
	name  string
}

func (s *shape) child(name string, t *typeInfo) *shape {
	if s.children == nil {
		s.children = map[string]*shape{}
	}
	if s.children[name] == nil {
		s.children[name] = &shape{}
	}
	child := s.children[name]
	if !slices.Contains(child.types, t) {
		child.types = append(child.types, t)
	}
	return child
}

// A planner walks an operation with its fragments expanded. It takes no account of
// @skip and @include, and so finds all that the operation may select.
type planner struct {
	*plan
	schema *schema
	doc    *document

	returned map[*typeInfo]bool
	// sources are the types that the selected scalars of other types are drawn from.
	sources map[*typeInfo]bool
	// selected holds the fields seen, each as declared and as an object type has it.
	selected map[[2]*fieldInfo]bool
	// rootFields are those of the query and mutation types.
	rootFields  map[*fieldInfo]bool
	declared    map[string]bool // the tags of policies
	incremental bool
	// untyped means that some value belongs to no entity, as a count does.
	untyped bool
}

func (c *Cache) plan(doc *document, op *ast.OperationDefinition) *plan {
	p := &planner{
		plan: &plan{op: op, shape: &shape{}}, schema: c.schema, doc: doc,
		returned: map[*typeInfo]bool{}, sources: map[*typeInfo]bool{}, selected: map[[2]*fieldInfo]bool{},
		rootFields: map[*fieldInfo]bool{}, declared: map[string]bool{},
	}
	root := c.schema.roots[op.Operation]
	if root != nil {
		p.walk(op.SelectionSet, root, root.objects, p.shape)
	}
	switch op.Operation {
	case ast.Query:
		p.storable = p.unknown == "" && !p.incremental && !p.lifetime.forbids()
		if p.findDependencies(); p.untyped || root == nil {
			p.tags = append(p.tags, c.untypedTag)
		}
		p.tags = append(p.tags, c.allTag)
	case ast.Mutation:
		if known := p.findChanges(); !known || root == nil {
			p.tags = append(p.tags, c.allTag)
		}
		p.tags = append(p.tags, c.untypedTag)
	}
	return p.plan
}

// walk visits selections on the parent type, which apply to the given objects.
func (p *planner) walk(set ast.SelectionSet, parent *typeInfo, objects []*typeInfo, at *shape) {
	for _, selection := range set {
		if field, ok := selection.(*ast.Field); ok {
			p.field(field, parent, objects, at)
			continue
		}
		fragment, ok := p.doc.inline(selection)
		if !ok {
			p.lacks("a fragment that it spreads")
			continue
		}
		p.incremental = p.incremental || fragment.Directives.ForName("defer") != nil
		switch on := p.schema.types[fragment.TypeCondition]; {
		case fragment.TypeCondition == "" || on == parent:
			p.walk(fragment.SelectionSet, parent, objects, at)
		case on == nil:
			p.lacks("the type " + fragment.TypeCondition)
		default:
			both := slices.DeleteFunc(slices.Clone(on.objects), func(t *typeInfo) bool { return !slices.Contains(objects, t) })
			p.walk(fragment.SelectionSet, on, both, at)
		}
	}
}

func (p *planner) field(field *ast.Field, parent *typeInfo, objects []*typeInfo, at *shape) {
	if at.fields == nil {
		at.fields = map[string]string{}
	}
	earlier, taken := at.fields[field.Alias]
	at.fields[field.Alias], at.unclear = field.Name, at.unclear || taken && earlier != field.Name
	if strings.HasPrefix(field.Name, "__") {
		if field.Name == typename && len(at.types) == 1 && len(objects) == len(at.types[0].objects) {
			at.typename = field.Alias
		}
		return
	}
	declared := parent.fields[field.Name]
	if declared == nil {
		p.lacks("the field " + parent.name + "." + field.Name)
		return
	}
	p.incremental = p.incremental || field.Directives.ForName("stream") != nil
	owned := true
	for _, object := range objects {
		owned = owned && (at.owned || object.explains(field.Name))
		if slices.Contains(object.keys, field.Name) {
			if at.keys == nil {
				at.keys = map[keyField]string{}
			}
			at.keys[keyField{object, field.Name}] = field.Alias
		}
		own := object.fields[field.Name]
		if own == nil || p.selected[[2]*fieldInfo{declared, own}] {
			continue
		}
		p.selected[[2]*fieldInfo{declared, own}] = true
		p.lifetime.addField(object, own, declared)
		if object.root {
			p.rootFields[own] = true
		}
		for _, tag := range own.tags {
			p.declared[tag] = true
		}
		for _, source := range p.schema.drawnFrom(own) {
			if source != object {
				p.sources[source] = true
			}
		}
	}
	result := declared.result
	if !result.isComposite() {
		p.untyped = p.untyped || !owned && !paging.MatchString(parent.name)
		return
	}
	p.returned[result] = true
	child := at.child(field.Alias, result)
	child.owned = owned
	p.walk(field.SelectionSet, result, result.objects, child)
}

// paging matches the types whose values follow from the entities that they list.
var paging = regexp.MustCompile(`(Connection|Edge|PageInfo)$`)

// explains reports whether some tag stands for the source of a field's value.
func (t *typeInfo) explains(field string) bool {
	f := t.fields[field]
	return t.isEntity() || t.domain != t.name || f != nil && len(f.tags) > 0
}

func (p *planner) lacks(what string) {
	if p.unknown == "" {
		p.unknown = what
	}
}

// findDependencies sets a query's tags.
func (p *planner) findDependencies() {
	tags, anyRow := maps.Clone(p.declared), map[string]bool{}
	for returned := range p.returned {
		for _, t := range returned.behind() {
			if t.isEntity() {
				tags[t.domain] = true
			} else {
				anyRow[t.domain] = true
			}
			if t.table != "" {
				anyRow[t.table] = true
			}
		}
	}
	for t := range p.sources {
		anyRow[t.domain] = true
		if t.table != "" {
			anyRow[t.table] = true
		}
	}
	for f := range p.rootFields {
		p.untyped = p.untyped || len(f.tags) == 0 && !f.result.leadsToEntity()
	}
	p.tags, p.anyRow = slices.Sorted(maps.Keys(tags)), slices.Sorted(maps.Keys(anyRow))
}
