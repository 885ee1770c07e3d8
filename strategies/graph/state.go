package graph

import (
	"sync/atomic"

	"github.com/freshet-go/freshet/strategies/graph/internal/persist"
)

// maxEdges bounds the edges of one object, and so the cost of changing it.
const maxEdges = 1024

// A value is a scalar, a list, an object inside its owner, or a reference. The
// zero value is a hole: nothing is known.
type value struct {
	text string // a scalar or null, as JSON
	node *node
	ref  *identity
}

const null = "null"

// A node is an object or, with no type, a list. It never changes once stored.
type node struct {
	typ    *objectType
	fields []field
	items  []value
	// measured is the size of a node inside a record, which the writer fills in on
	// storing it. So editing an entity does not walk its long lists again.
	measured int64
}

type field struct {
	edge  edge
	value value
	// written is when the value was known to be right, in Unix nanoseconds. It
	// decides expiry, and which of two writes is the newer.
	written int64
}

// expires returns when the field can no longer be read.
func (f *field) expires() int64 {
	if ttl := int64(f.edge.Value().info.ttl); ttl > 0 && f.written < never-ttl {
		return f.written + ttl
	}
	return never
}

const never = 1<<63 - 1

func findEdge(fields []field, e edge) int {
	for i := range fields {
		if fields[i].edge == e {
			return i
		}
	}
	return -1
}

// An identity is what the versions of a record share, and what references hold.
type identity struct {
	id   ID
	slot uint32
	used atomic.Uint64 // the graph's version when a read or write last began here
}

// A record is one version of an entity, or of a field of the query type.
type record struct {
	node
	*identity
	version  uint64 // differs between any two contents that a read could tell apart
	bytes    int64
	retained bool // written by fragment, so not garbage
}

// A state is the content of a graph. Copying it takes a snapshot.
type state struct {
	slots persist.Table[record]
	index persist.Map[ID, uint32]
	free  *freeSlot
	limit uint32 // slots from here on were never used

	bytes    int64
	entities int
}

type freeSlot struct {
	slot uint32
	next *freeSlot
}

func (s *state) lookup(id ID) *record {
	if slot, ok := s.index.Get(id); ok {
		return s.slots.Get(slot)
	}
	return nil
}

// at returns the present version of an identity's record, or nil.
func (s *state) at(id *identity) *record {
	if rec := s.slots.Get(id.slot); rec != nil && rec.identity == id {
		return rec
	}
	return nil
}

// follow returns the entity that ref names, or nil. The slot is wrong only if
// the entity was evicted, and it may have come back in another since.
func (s *state) follow(ref *identity) *record {
	if rec := s.at(ref); rec != nil {
		return rec
	}
	return s.lookup(ref.id)
}

// put stores rec in place of old. If old is nil, rec's identity is a new one.
func (s *state) put(edit persist.Edit, old, rec *record) {
	if old != nil {
		s.bytes -= old.bytes
	} else {
		if s.free != nil {
			rec.slot, s.free = s.free.slot, s.free.next
		} else {
			rec.slot = s.limit
			s.limit++
		}
		s.index.Add(edit, rec.id, rec.slot)
		if !rec.typ.isRoot {
			s.entities++
		}
	}
	rec.bytes = rec.footprint()
	s.bytes += rec.bytes
	s.slots.Set(edit, rec.slot, rec)
}

func (s *state) remove(edit persist.Edit, rec *record) {
	s.bytes -= rec.bytes
	if !rec.typ.isRoot {
		s.entities--
	}
	s.index.Delete(edit, rec.id)
	s.slots.Set(edit, rec.slot, nil)
	s.free = &freeSlot{rec.slot, s.free}
}

// What the parts of a graph take in memory, their share of the tables included.
const (
	recordBytes = 180
	nodeBytes   = 64
	fieldBytes  = 48
	valueBytes  = 32
)

func (r *record) footprint() int64 { return recordBytes + int64(len(r.id.Key)) + r.size() }

func (n *node) size() int64 {
	size := int64(nodeBytes + fieldBytes*len(n.fields) + valueBytes*len(n.items))
	for i := range n.fields {
		key := n.fields[i].edge.Value()
		size += int64(len(key.args)+len(key.page)) + n.fields[i].value.size()
	}
	for _, item := range n.items {
		size += item.size()
	}
	return size
}

func (v value) size() int64 {
	if v.node == nil {
		return int64(len(v.text))
	}
	if v.node.measured == 0 {
		v.node.measured = v.node.size()
	}
	return v.node.measured
}

// walk visits v and every value inside it, but does not follow references.
func (v value) walk(visit func(value)) {
	visit(v)
	if v.node == nil {
		return
	}
	for i := range v.node.fields {
		v.node.fields[i].value.walk(visit)
	}
	for _, item := range v.node.items {
		item.walk(visit)
	}
}
