package accessor

import "slices"

// A Nested is a view of a map of slices: elements in groups. It orders groups as
// a [Record] does keys, and keeps the order within each.
type Nested[G comparable, E any] struct {
	groups Record[G, []E]
}

// NewNested returns the view of a map of slices.
func NewNested[M ~map[G][]E, G comparable, E any](src Source[M]) Nested[G, E] {
	return Nested[G, E]{NewRecord(src)}
}

// All returns the groups in a new map of new slices.
func (n Nested[G, E]) All() map[G][]E {
	all := n.groups.All()
	for group, elements := range all {
		all[group] = slices.Clone(elements)
	}
	return all
}

// In returns one group's elements in a new slice, or nil if there is no such group.
func (n Nested[G, E]) In(group G) []E {
	elements, _ := n.groups.ByKey(group)
	return slices.Clone(elements)
}

// Flat returns the elements of all groups in one new slice.
func (n Nested[G, E]) Flat() []E { return slices.Concat(n.groups.Values()...) }

// Has reports whether the group exists, even if it is empty.
func (n Nested[G, E]) Has(group G) bool { return n.groups.Has(group) }

// Keys returns the groups' keys, in order, in a new slice.
func (n Nested[G, E]) Keys() []G { return n.groups.Keys() }
