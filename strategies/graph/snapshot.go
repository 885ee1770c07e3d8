package graph

import (
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
)

// A Snapshot is a graph at one moment. Later writes do not change it, though its
// fields still expire. It is safe for concurrent use, and takes no lock.
type Snapshot struct {
	graph   *Graph
	state   state // what readers see
	base    state // the same without optimistic layers
	layered []ID  // where the two may differ
	version uint64
	// generation counts the changes that were not repairs: see [Cache.Watch].
	generation uint64
}

// Len returns the number of entities.
func (s *Snapshot) Len() int { return s.state.entities }

// Bytes returns the estimate of memory that [Options.MaxBytes] bounds.
func (s *Snapshot) Bytes() int64 { return s.state.bytes }

// Read returns the JSON of exactly the fields that q selects, in order. If any
// is not held, it returns an [*IncompleteError] and no data.
//
// The result is remembered until an entity in it changes, so the bytes are
// shared and the caller must not change them.
func (s *Snapshot) Read(q *Query) ([]byte, error) {
	r := s.result(q)
	return r.data, r.err
}

// ReadAs is [Snapshot.Read] decoded by encoding/json. The decoded value is
// remembered too, so the caller must not change what it points to.
func ReadAs[T any](s *Snapshot, q *Query) (T, error) {
	r := s.result(q)
	if v, ok := r.decoded.Load().(decoded); ok {
		if v, ok := v.pointer.(*T); ok {
			return *v, nil
		}
	}
	var zero T
	if r.err != nil {
		return zero, r.err
	}
	v := new(T)
	if err := json.Unmarshal(r.data, v); err != nil {
		return zero, fmt.Errorf("graph: decoding the result: %w", err)
	}
	r.decoded.Store(decoded{v})
	return *v, nil
}

// decoded gives values of any type the one type that atomic.Value demands.
type decoded struct{ pointer any }

// A result is the outcome of a read, with all that it depends on.
type result struct {
	data []byte
	err  error

	read    []reading
	absent  []ID
	roots   []*identity // to mark as used
	expires int64

	proved  atomic.Uint64 // the version of the last snapshot for which it was right
	decoded atomic.Value
}

// A reading is a version of a record that a read went through.
type reading struct {
	*identity
	version uint64
	// An entity was written as data[start:end], by sel. A root has no sel.
	sel        *selection
	start, end int
}

func (s *state) holds(read *reading) bool {
	rec := s.slots.Get(read.slot)
	return rec != nil && rec.version == read.version
}

func (s *Snapshot) result(q *Query) *result {
	r, ok := s.graph.results.get(q)
	if !ok || !s.confirms(r) {
		switch {
		case q.schema != s.graph.schema:
			return &result{err: errForeignQuery}
		case q.isEvent():
			return &result{err: errors.New("graph: a " + q.Kind() + " cannot be read: read its entities by query or fragment")}
		}
		r = render(s, q, r)
		r.proved.Store(s.version)
		const readingBytes, idBytes = 40, 32
		s.graph.results.put(q, r, q.size+int64(len(r.data)+len(r.read)*readingBytes+len(r.absent)*idBytes))
	}
	for _, root := range r.roots {
		if root.used.Load() < s.version {
			root.used.Store(s.version)
		}
	}
	return r
}

// confirms reports whether reading again from s would give r.
func (s *Snapshot) confirms(r *result) bool {
	if r.expires != never && r.expires <= now() {
		return false
	}
	if r.proved.Load() == s.version {
		return true
	}
	for i := range r.read {
		if !s.state.holds(&r.read[i]) {
			return false
		}
	}
	for _, id := range r.absent {
		if s.state.lookup(id) != nil {
			return false
		}
	}
	r.proved.Store(s.version)
	return true
}
