package lrucache

// A list is a map that knows the order in which its keys were last used. It must
// be reset before use, and not copied after. It is not safe for concurrent use.
type list[K comparable, V any] struct {
	nodes map[K]*node[K, V]
	// ring joins the two ends: its older is the newest node, and its newer the
	// oldest.
	ring node[K, V]
}

type node[K comparable, V any] struct {
	newer, older *node[K, V]
	key          K
	value        V
}

func (l *list[K, V]) reset() {
	l.nodes = map[K]*node[K, V]{}
	l.ring.newer, l.ring.older = &l.ring, &l.ring
}

// add makes key, which must be absent, the newest.
func (l *list[K, V]) add(key K, value V) {
	n := &node[K, V]{key: key, value: value}
	l.nodes[key] = n
	l.link(n)
}

// use makes n the newest.
func (l *list[K, V]) use(n *node[K, V]) {
	if l.ring.older != n {
		n.unlink()
		l.link(n)
	}
}

func (l *list[K, V]) remove(n *node[K, V]) {
	delete(l.nodes, n.key)
	n.unlink()
}

// oldest returns the least recently used node of a list that is not empty.
func (l *list[K, V]) oldest() *node[K, V] { return l.ring.newer }

func (l *list[K, V]) link(n *node[K, V]) {
	n.newer, n.older = &l.ring, l.ring.older
	n.newer.older, n.older.newer = n, n
}

func (n *node[K, V]) unlink() { n.newer.older, n.older.newer = n.older, n.newer }
