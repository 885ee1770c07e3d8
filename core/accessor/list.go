package accessor

import (
	"iter"
	"slices"
)

// A List is a view of a slice whose elements have ids. It keeps the slice's order.
type List[ID comparable, E any] struct {
	rows rows[E]
	byID map[ID]int
}

// NewList indexes a slice by id. If elements share an id, all are listed, and
// [List.ByID] finds the first. The id function must not change its argument.
func NewList[S ~[]E, E any, ID comparable](src Source[S], id func(E) ID) List[ID, E] {
	l := List[ID, E]{rows: rows[E]{shared: src.value}, byID: make(map[ID]int, len(src.value))}
	if src.clone != nil {
		l.rows.clone = func(some []E) []E { return src.clone(some) }
	}
	for i, e := range slices.Backward(l.rows.shared) {
		l.byID[id(e)] = i
	}
	return l
}

// ListBy returns [NewList] with its id function filled in, to give to [Keyed] or
// [Keyless].
func ListBy[E any, ID comparable](id func(E) ID) func(Source[[]E]) List[ID, E] {
	return func(src Source[[]E]) List[ID, E] { return NewList(src, id) }
}

// All returns the elements in a new slice.
func (l List[ID, E]) All() []E { return l.rows.detach(slices.Clone(l.rows.shared)) }

// Each yields the elements without copying the slice.
func (l List[ID, E]) Each() iter.Seq[E] {
	return func(yield func(E) bool) {
		for i := range l.rows.shared {
			if !yield(l.rows.at(i)) {
				return
			}
		}
	}
}

// ByID returns the element with the given id. It takes constant time, and
// allocates nothing unless the cache clones.
func (l List[ID, E]) ByID(id ID) (e E, ok bool) {
	i, ok := l.byID[id]
	if !ok {
		return e, false
	}
	return l.rows.at(i), true
}

// Has reports whether an element has the given id.
func (l List[ID, E]) Has(id ID) bool {
	_, ok := l.byID[id]
	return ok
}

// Find returns the first element that matches.
func (l List[ID, E]) Find(match func(E) bool) (found E, ok bool) {
	for e := range l.Each() {
		if match(e) {
			return e, true
		}
	}
	return found, false
}

// Filter returns the elements that match, in a new slice.
func (l List[ID, E]) Filter(match func(E) bool) []E {
	var found []E
	for e := range l.Each() {
		if match(e) {
			found = append(found, e)
		}
	}
	return found
}

// Count returns the number of elements.
func (l List[ID, E]) Count() int { return len(l.rows.shared) }

// rows is a cached slice, and the way in which its elements leave it.
type rows[E any] struct {
	shared []E
	clone  func([]E) []E // nil if elements are shared
}

func (r rows[E]) at(i int) E {
	if r.clone == nil {
		return r.shared[i]
	}
	return r.clone([]E{r.shared[i]})[0]
}

// detach makes a new slice of shared elements fit to hand out.
func (r rows[E]) detach(some []E) []E {
	if r.clone == nil || len(some) == 0 {
		return some
	}
	return r.clone(some)
}
