package graph

import "iter"

// A multimap holds a set of values under each key. Most sets have one member,
// which needs no map of its own. The nil multimap is empty.
type multimap[K, V comparable] map[K]members[V]

type members[V comparable] struct {
	one  V // the zero value if it was removed
	more map[V]struct{}
}

func (m *multimap[K, V]) add(key K, v V) {
	if *m == nil {
		*m = multimap[K, V]{}
	}
	set, ok := (*m)[key]
	switch {
	case !ok:
		set.one = v
	case set.one == v:
		return
	case set.more == nil:
		set.more = map[V]struct{}{v: {}}
	default:
		set.more[v] = struct{}{}
	}
	(*m)[key] = set
}

func (m *multimap[K, V]) remove(key K, v V) {
	var none V
	set := (*m)[key]
	if set.one == v {
		set.one = none
	}
	delete(set.more, v)
	if set.one == none && len(set.more) == 0 {
		delete(*m, key)
	} else {
		(*m)[key] = set
	}
}

func (m *multimap[K, V]) get(key K) iter.Seq[V] {
	return func(yield func(V) bool) {
		var none V
		set := (*m)[key]
		if set.one != none && !yield(set.one) {
			return
		}
		for v := range set.more {
			if !yield(v) {
				return
			}
		}
	}
}
