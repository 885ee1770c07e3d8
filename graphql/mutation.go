package graphql

import (
	"maps"
	"regexp"
	"slices"

	"github.com/vektah/gqlparser/v2/ast"
)

// findChanges sets the tags that a mutation invalidates, and reports false if the
// schema does not say what it changes. They do not depend on its response, which
// may be an error after half of the work was done.
func (p *planner) findChanges() (known bool) {
	known = p.unknown == ""
	changed := map[*typeInfo]bool{}
	mark := func(types []*typeInfo) {
		for _, t := range types {
			changed[t] = true
		}
	}
	for returned := range p.returned {
		mark(returned.behind())
	}
	for _, f := range p.mutationFields() {
		if len(f.tags) > 0 {
			continue
		}
		subjects := slices.DeleteFunc(f.result.behind(), func(t *typeInfo) bool { return !t.isEntity() })
		known = known && len(subjects) > 0
		for _, subject := range subjects {
			mark(subject.parts())
		}
		named := p.schema.namedBy(f)
		if mark(named); deletes.MatchString(snakeCase(f.Name)) {
			mark(linkedTo(slices.Concat(subjects, named)))
		}
	}
	tags := maps.Clone(p.declared)
	for t := range changed {
		tags[t.domain] = true
	}
	p.tags = slices.Sorted(maps.Keys(tags))
	return known
}

// mutationFields returns the selected fields that do the writing: those of the
// mutation type, and those with arguments of an object that only groups them, as
// in mutation { albums { delete(id: 3) } }.
func (p *planner) mutationFields() []*fieldInfo {
	var fields []*fieldInfo
	for f := range p.rootFields {
		if p.schema.roots[ast.Mutation].fields[f.Name] == f {
			fields = append(fields, f)
		}
	}
	for i := 0; i < len(fields); i++ {
		if f := fields[i]; len(f.tags) == 0 && !f.result.isEntity() {
			for _, inner := range f.result.fields {
				writes := len(inner.Arguments) > 0 || len(f.Arguments) == 0
				if writes && p.selected[[2]*fieldInfo{inner, inner}] && !slices.Contains(fields, inner) {
					fields = append(fields, inner)
				}
			}
		}
	}
	return fields
}

// deletes matches the name, in snake case, of a mutation that may cascade.
var deletes = regexp.MustCompile(`(^|_)(delete|remove|destroy|drop|purge|clear|reset|merge)(_|$)`)

// parts returns the types without identity that an entity holds. Pages of other
// entities are not among them.
func (t *typeInfo) parts() []*typeInfo {
	var parts []*typeInfo
	for _, f := range t.fields {
		if !f.result.leadsToEntity() {
			parts = append(parts, f.result.behind()...)
		}
	}
	return parts
}

// namedBy returns the entity types that a mutation names: in its own name, as
// addTrackToPlaylist does, or in an argument or input field such as artistId.
func (s *schema) namedBy(f *fieldInfo) []*typeInfo {
	names := []string{f.Name}
	seen := map[*typeInfo]bool{}
	var visit func(name string, t *typeInfo)
	visit = func(name string, t *typeInfo) {
		if t == nil || seen[t] {
			return
		}
		if t.kind == ast.InputObject || isReference(name, t) {
			names = append(names, name)
		}
		if t.kind == ast.InputObject {
			seen[t] = true
			for _, inner := range t.fields {
				visit(inner.Name, inner.result)
			}
		}
	}
	for _, arg := range f.Arguments {
		visit(arg.Name, s.types[arg.Type.Name()])
	}
	var named []*typeInfo
	for _, name := range names {
		named = append(named, s.entitiesIn(name)...)
	}
	return named
}

// linkedTo returns the types that a chain of fields, followed in either direction,
// joins to one of the given types.
func linkedTo(types []*typeInfo) []*typeInfo {
	found := map[*typeInfo]bool{}
	for open := slices.Clone(types); len(open) > 0; open = open[1:] {
		if t := open[0]; !found[t] && !t.root {
			found[t] = true
			open = append(open, t.holders...)
			for _, f := range t.fields {
				open = append(open, f.result.objects...)
			}
		}
	}
	return slices.Collect(maps.Keys(found))
}
