package accessor

// An Index finds the elements of a [List] by something other than their id. Its
// keys need not be unique.
type Index[K comparable, E any] struct {
	rows      rows[E]
	positions map[K][]int
}

// NewIndex indexes a list by key. Call it in the function that builds a view, so
// that it runs once per loaded value. The key function must not change its
// argument.
func NewIndex[ID, K comparable, E any](list List[ID, E], key func(E) K) Index[K, E] {
	x := Index[K, E]{rows: list.rows, positions: map[K][]int{}}
	for i, e := range list.rows.shared {
		k := key(e)
		x.positions[k] = append(x.positions[k], i)
	}
	return x
}

// First returns the first element with the given key. It takes constant time, and
// allocates nothing unless the cache clones.
func (x Index[K, E]) First(key K) (e E, ok bool) {
	positions := x.positions[key]
	if len(positions) == 0 {
		return e, false
	}
	return x.rows.at(positions[0]), true
}

// All returns the elements with the given key, in the list's order, in a new slice.
func (x Index[K, E]) All(key K) []E {
	positions := x.positions[key]
	found := make([]E, len(positions))
	for n, i := range positions {
		found[n] = x.rows.shared[i]
	}
	return x.rows.detach(found)
}

// Has reports whether an element has the given key.
func (x Index[K, E]) Has(key K) bool { return x.Count(key) > 0 }

// Count returns the number of elements with the given key.
func (x Index[K, E]) Count(key K) int { return len(x.positions[key]) }
