package graph

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/freshet-go/freshet/core"
)

// The tags in this file have no tenant: a graph has one, and sees only the
// changes that apply to it.

func (s *Schema) noteDomain(tag string) { s.domains[core.ChangeTag(tag, "").Name] = true }

// rowTag is what an entity depends on.
func (t *objectType) rowTag(key string) core.Tag {
	if t.policy.Row != nil {
		key = t.policy.Row(key)
	} else if t.policy.Domain != "" && len(t.keys) > 1 {
		return t.anyRowTag() // a trigger names a row by one column, which is not this key
	}
	return core.DependencyTag(t.domain+":"+key, "")
}

// anyRowTag is what an object without identity depends on: it could be any row.
func (t *objectType) anyRowTag() core.Tag { return core.ChangeTag(t.domain, "") }

// defineDependencies makes a field depend on every type that it can return,
// directly or inside objects without identity. A new album belongs in an empty
// list of albums, and counts in a connection of which only the total was read.
func (s *Schema) defineDependencies(f *fieldInfo) {
	for _, tag := range f.policy.Tags {
		s.noteDomain(tag)
		f.tags = append(f.tags, core.DependencyTag(tag, ""))
	}
	f.deps = sync.OnceValue(func() []core.Tag {
		var tags []core.Tag
		seen := map[*objectType]bool{}
		for open := slices.Clone(f.results); len(open) > 0; open = open[1:] {
			t := open[0]
			if seen[t] || t.isRoot {
				continue
			}
			seen[t] = true
			if len(t.keys) > 0 {
				tags = append(tags, core.DependencyTag(t.domain, ""))
				continue
			}
			tags = append(tags, t.anyRowTag())
			for _, inner := range t.fields {
				open = append(open, inner.results...)
			}
		}
		return tags
	})
}

// A reach is what any result of a query can depend on.
type reach struct {
	tags []core.Tag
	ttl  time.Duration // the shortest of its fields, or zero
}

func reachOf(plan *selection) reach {
	var r reach
	tags, seen := map[core.Tag]bool{}, map[*selection]bool{}
	for open := []*selection{plan}; len(open) > 0; open = open[1:] {
		for _, sh := range open[0].shapes {
			tags[sh.typ.anyRowTag()] = true
			for _, f := range sh.fields {
				if f.info == nil {
					continue
				}
				for _, tag := range slices.Concat(f.info.tags, f.info.deps()) {
					tags[tag] = true
				}
				if f.info.ttl > 0 {
					r.ttl = min(cmp.Or(r.ttl, never), f.info.ttl)
				}
				if f.sub != nil && !seen[f.sub] {
					seen[f.sub] = true
					open = append(open, f.sub)
				}
			}
		}
	}
	r.tags = slices.Collect(maps.Keys(tags))
	return r
}

// dependencies visits the tags that evict a field. It may repeat itself.
func (f *field) dependencies(visit func(core.Tag)) {
	info := f.edge.Value().info
	for _, tag := range info.tags {
		visit(tag)
	}
	foundByKey := false
	if f.value.ref != nil || f.value.text == null {
		for _, t := range info.results {
			key, ok := f.asksForKey(t)
			found := ok && f.value.ref != nil && f.value.ref.id == ID{t.name, key}
			// Evicting the entity is not enough: another field can bring it back,
			// though its row has changed so that this one no longer finds it.
			if found || ok && f.value.ref == nil {
				visit(t.rowTag(key))
			}
			foundByKey = foundByKey || found
		}
	}
	// No other row can change what a key leads to.
	if !foundByKey {
		for _, tag := range info.deps() {
			visit(tag)
		}
	}
	f.value.dependencies(visit)
}

// asksForKey returns the key of type t that is all the field's arguments say.
func (f *field) asksForKey(t *objectType) (string, bool) {
	k := f.edge.Value()
	names := k.info.policy.Lookup
	if len(names) == 0 {
		names = t.keys
	}
	args := inputs(k.args)
	if len(args) != len(names) {
		return "", false
	}
	return lookupKey(args, names)
}

func (v value) dependencies(visit func(core.Tag)) {
	if v.node == nil {
		return
	}
	if t := v.node.typ; t != nil && len(t.keys) > 0 {
		visit(t.anyRowTag())
	}
	for i := range v.node.fields {
		v.node.fields[i].dependencies(visit)
	}
	for _, item := range v.node.items {
		item.dependencies(visit)
	}
}

func (r *record) dependencies(visit func(core.Tag)) {
	if !r.typ.isRoot {
		visit(r.typ.rowTag(r.id.Key))
	}
	for i := range r.fields {
		r.fields[i].dependencies(visit)
	}
}

// maxTagSet is the size at which a tagSet gives up and stands for everything.
const maxTagSet = 1 << 16

// A tagSet is a set of changes. The zero value is empty.
type tagSet struct {
	everything bool
	tags       map[core.Tag]bool
	names      map[string]bool
}

func (s *tagSet) empty() bool { return !s.everything && len(s.tags) == 0 }

func (s *tagSet) add(tag core.Tag) {
	switch {
	case s.everything:
	case tag.Name == "" || len(s.tags) == maxTagSet:
		*s = tagSet{everything: true}
	case s.tags == nil:
		s.tags, s.names = map[core.Tag]bool{tag: true}, map[string]bool{tag.Name: true}
	default:
		s.tags[tag], s.names[tag.Name] = true, true
	}
}

func (s *tagSet) addAll(other *tagSet) {
	if other.everything {
		s.add(core.Tag{})
	}
	for tag := range other.tags {
		s.add(tag)
	}
}

func (s *tagSet) reaches(dep core.Tag) bool {
	return s.everything || s.names[dep.Name] && (dep.Key == "" || s.tags[dep] || s.tags[core.Tag{Name: dep.Name}])
}

func (s *tagSet) reachesRecord(rec *record) bool {
	return s.everything || !rec.typ.isRoot && s.reaches(rec.typ.rowTag(rec.id.Key))
}

func (s *tagSet) reachesField(f field) (reached bool) {
	f.dependencies(func(dep core.Tag) { reached = reached || s.reaches(dep) })
	return reached
}

// blank turns what the changes reach in a staged record into holes.
func (s *tagSet) blank(rec *record) {
	if s.empty() {
		return
	}
	whole := s.reachesRecord(rec)
	for i, f := range rec.fields {
		if whole || s.reachesField(f) {
			rec.fields[i].value = value{}
		}
	}
}

// invalidate evicts what the changes reach.
func (tx *Tx) invalidate(changes *tagSet) {
	if changes.everything {
		tx.clear()
		return
	}
	for id := range tx.graph.dependents.reachedBy(changes) {
		if rec := tx.state.lookup(id); changes.reachesRecord(rec) {
			tx.remove(rec)
		} else {
			tx.dropFields(rec, changes.reachesField)
		}
	}
}

// dependents finds the records that depend on a tag, by its name and key, so an
// invalidation costs what it evicts. It describes the graph without its layers,
// and belongs to the writer.
type dependents map[string]*multimap[string, *identity]

func (d dependents) update(before, after *state, changed []ID) {
	for _, id := range changed {
		old, rec := before.lookup(id), after.lookup(id)
		if old != nil && rec != nil && old.identity == rec.identity && slices.EqualFunc(old.fields, rec.fields, dependAlike) {
			continue
		}
		if old != nil {
			old.dependencies(func(tag core.Tag) { d[tag.Name].remove(tag.Key, old.identity) })
		}
		if rec != nil {
			rec.dependencies(func(tag core.Tag) {
				if d[tag.Name] == nil {
					d[tag.Name] = new(multimap[string, *identity])
				}
				d[tag.Name].add(tag.Key, rec.identity)
			})
		}
	}
}

// dependAlike reports whether two fields plainly have the same dependencies.
func dependAlike(a, b field) bool {
	return a.edge == b.edge && (a.value == b.value || len(a.edge.Value().info.results) == 0)
}

func (d dependents) reachedBy(changes *tagSet) map[ID]bool {
	ids := map[ID]bool{}
	take := func(name, key string) {
		for holder := range d[name].get(key) {
			ids[holder.id] = true
		}
	}
	for name := range changes.names {
		if d[name] != nil {
			take(name, "")
		}
	}
	for tag := range changes.tags {
		switch keys := d[tag.Name]; {
		case keys == nil:
		case tag.Key != "":
			take(tag.Name, tag.Key)
		default:
			for key := range *keys {
				take(tag.Name, key)
			}
		}
	}
	return ids
}

// tags returns everything that the graph depends on.
func (d dependents) tags() []core.Tag {
	var tags []core.Tag
	for name, keys := range d {
		for key := range *keys {
			tags = append(tags, core.Tag{Name: name, Key: key})
		}
	}
	return tags
}
