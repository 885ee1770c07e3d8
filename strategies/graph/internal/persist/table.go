// Package persist has collections whose old versions stay readable.
//
// A collection is a small value, and copying it takes a snapshot. A change
// copies only the nodes on its path, and not even those if the same [Edit]
// made them.
package persist

import "iter"

// An Edit names a run of changes between two snapshots. Once a collection has
// been copied, no Edit that changed it may be used again.
type Edit uint64

const (
	tableBits = 5
	tableFan  = 1 << tableBits
	tableMask = tableFan - 1
)

// A Table is an array of pointers that grows as needed. The zero Table is empty.
type Table[T any] struct {
	root  *tableNode[T]
	shift uint8 // index bits below the root's own
}

type tableNode[T any] struct {
	edit     Edit
	children [tableFan]*tableNode[T]
	items    [tableFan]*T
}

// Get returns the item at index i, or nil.
func (t *Table[T]) Get(i uint32) *T {
	if uint64(i)>>t.shift >= tableFan {
		return nil
	}
	n := t.root
	for shift := t.shift; n != nil; shift -= tableBits {
		if shift == 0 {
			return n.items[i&tableMask]
		}
		n = n.children[i>>shift&tableMask]
	}
	return nil
}

// Set puts item, which may be nil, at index i.
func (t *Table[T]) Set(edit Edit, i uint32, item *T) {
	for uint64(i)>>t.shift >= tableFan {
		t.root = &tableNode[T]{edit: edit, children: [tableFan]*tableNode[T]{t.root}}
		t.shift += tableBits
	}
	link := &t.root
	for shift := t.shift; ; shift -= tableBits {
		n := *link
		if n == nil || n.edit != edit {
			fresh := new(tableNode[T])
			if n != nil {
				*fresh = *n
			}
			fresh.edit = edit
			n, *link = fresh, fresh
		}
		if shift == 0 {
			n.items[i&tableMask] = item
			return
		}
		link = &n.children[i>>shift&tableMask]
	}
}

// All yields the items in order of index. The loop may clear the item it is at.
func (t *Table[T]) All() iter.Seq[*T] {
	return func(yield func(*T) bool) { t.root.walk(yield) }
}

func (n *tableNode[T]) walk(yield func(*T) bool) bool {
	if n == nil {
		return true
	}
	for i := range tableFan {
		if item := n.items[i]; item != nil && !yield(item) {
			return false
		}
		if !n.children[i].walk(yield) {
			return false
		}
	}
	return true
}
