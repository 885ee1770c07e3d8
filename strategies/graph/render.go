package graph

import (
	"fmt"
	"slices"
	"sync"

	"github.com/freshet-go/freshet/core"
)

const (
	maxMissing     = 100
	maxPooledBytes = 4 << 20
)

// A renderer follows a query's plan through a snapshot and writes the JSON.
type renderer struct {
	snapshot *Snapshot
	result   *result
	allPages bool
	now      int64
	limit    int

	owner   *identity // the innermost entity
	missing []Missing
	*scratch
}

// scratch is where a result grows before it is copied out at its exact size.
type scratch struct {
	out  []byte
	read []reading
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// render reads q. If there is an earlier result, it reuses what it can of that.
func render(s *Snapshot, q *Query, earlier *result) *result {
	r := renderer{
		snapshot: s, allPages: q.key.allPages, now: now(),
		limit: s.graph.options.MaxPayloadBytes, scratch: scratches.Get().(*scratch),
	}
	if earlier == nil || !r.patch(earlier) {
		r.query(q)
	}

	res := r.result
	switch {
	case len(r.missing) > 0:
		res.err = &IncompleteError{r.missing}
	case len(r.out) > r.limit:
		res.err = fmt.Errorf("graph: %w: the result is over MaxPayloadBytes (%d)", core.ErrTooLarge, r.limit)
	default:
		res.data = slices.Clip(slices.Clone(r.out))
	}
	res.read = slices.Clone(r.read)
	for i, read := range r.read {
		if read.sel == nil || i == 0 {
			res.roots = append(res.roots, read.identity)
		}
	}
	if cap(r.out) <= maxPooledBytes {
		r.reset()
		scratches.Put(r.scratch)
	}
	return res
}

func (s *scratch) reset() {
	clear(s.read)
	s.out, s.read = s.out[:0], s.read[:0]
}

func (r *renderer) query(q *Query) {
	r.reset()
	r.result, r.missing = &result{expires: never}, nil
	if q.doc.Operation != nil {
		r.object(r.snapshot.graph.schema.root, q.plan)
	} else if rec := r.find(q.key.entity); rec != nil {
		r.entity(rec, q.plan)
	} else {
		r.missing = []Missing{{Entity: q.key.entity}}
	}
}

// patch copies an earlier result, and writes anew only the entities that have
// changed since. It reports false if that is not enough.
func (r *renderer) patch(old *result) bool {
	if old.err != nil || len(old.absent) > 0 || old.expires <= r.now {
		return false
	}
	r.result = &result{expires: old.expires}
	var (
		state  = &r.snapshot.state
		copied int   // how much of the old data is dealt with
		open   []int // the readings that enclose this place, with their old ends
	)
	moved := func(at int) int { return at - copied + len(r.out) }
	closeUpTo := func(at int) {
		for ; len(open) > 0 && r.read[open[len(open)-1]].end <= at; open = open[:len(open)-1] {
			read := &r.read[open[len(open)-1]]
			read.end = moved(read.end)
		}
	}
	for _, read := range old.read {
		if read.start < copied {
			continue // inside an entity that was written anew
		}
		closeUpTo(read.start)
		if state.holds(&read) {
			read.start = moved(read.start)
			open, r.read = append(open, len(r.read)), append(r.read, read)
			continue
		}
		rec := state.at(read.identity)
		if rec == nil || read.sel == nil {
			return false
		}
		r.out, copied = append(r.out, old.data[copied:read.start]...), read.end
		if r.entity(rec, read.sel); len(r.missing) > 0 {
			return false
		}
	}
	closeUpTo(len(old.data))
	r.out = append(r.out, old.data[copied:]...)
	return true
}

// find looks a record up, and notes it if there is none.
func (r *renderer) find(id ID) *record {
	rec := r.snapshot.state.lookup(id)
	if rec == nil {
		r.result.absent = append(r.result.absent, id)
	}
	return rec
}

func (r *renderer) entity(rec *record, sel *selection) {
	i, outer := len(r.read), r.owner
	r.read = append(r.read, reading{rec.identity, rec.version, sel, len(r.out), 0})
	r.owner = rec.identity
	r.object(&rec.node, sel)
	r.owner, r.read[i].end = outer, len(r.out)
}

func (r *renderer) object(n *node, sel *selection) {
	sh := sel.shapeOf(n.typ)
	if sh == nil {
		r.miss(r.owner)
		return
	}
	r.out = append(r.out, '{')
	for i := range sh.asked {
		f := &sh.fields[i]
		r.out = append(r.out, f.prefix...)
		if f.info == nil {
			r.out = append(r.out, n.typ.quoted...)
			continue
		}
		fields := n.fields
		if n.typ.isRoot {
			fields = r.rootFields(f)
		}
		v := r.field(fields, f)
		if v.text != "" && f.sub == nil {
			r.out = append(r.out, v.text...)
			continue
		}
		before := len(r.missing)
		r.value(v, f.sub)
		if len(r.missing) > before {
			r.under(f.name, before)
		}
		if r.exhausted() {
			return
		}
	}
	r.out = append(r.out, '}')
}

func (r *renderer) rootFields(f *planField) []field {
	rec := r.find(f.rootID)
	if rec == nil {
		return nil
	}
	r.read = append(r.read, reading{rec.identity, rec.version, nil, len(r.out), len(r.out)})
	return rec.fields
}

// field returns the value of f among an object's fields, or a hole.
func (r *renderer) field(fields []field, f *planField) value {
	if f.info.policy.Paging.Join != nil {
		return r.snapshot.join(fields, f.edge, f.page, r.allPages, r.live)
	}
	if i := findEdge(fields, f.edge); i >= 0 && (f.info.ttl == 0 || r.live(&fields[i])) {
		return fields[i].value
	}
	for _, id := range f.lookup {
		if rec := r.find(id); rec != nil {
			return value{ref: rec.identity}
		}
	}
	return value{}
}

// live reports whether a field has not expired, and notes when it will.
func (r *renderer) live(f *field) bool {
	expires := f.expires()
	if expires <= r.now {
		return false
	}
	r.result.expires = min(r.result.expires, expires)
	return true
}

// value writes v. What has the wrong form for sel, as a custom Paging could
// return, counts as missing.
func (r *renderer) value(v value, sel *selection) {
	switch {
	case v.text == null || v.text != "" && sel == nil:
		r.out = append(r.out, v.text...)
	case v.node != nil && v.node.typ == nil:
		r.list(v.node.items, sel)
	case v.node != nil && sel != nil:
		r.object(v.node, sel)
	case v.ref != nil && sel != nil:
		if rec := r.snapshot.state.follow(v.ref); rec != nil {
			r.entity(rec, sel)
		} else {
			r.result.absent = append(r.result.absent, v.ref.id)
			r.miss(v.ref)
		}
	default:
		r.miss(r.owner)
	}
}

func (r *renderer) list(items []value, sel *selection) {
	r.out = append(r.out, '[')
	for i, item := range items {
		if i > 0 {
			r.out = append(r.out, ',')
		}
		before := len(r.missing)
		r.value(item, sel)
		if len(r.missing) > before {
			r.under(indexStep(i), before)
		}
		if r.exhausted() {
			return
		}
	}
	r.out = append(r.out, ']')
}

// exhausted reports that the read has failed and need not go on. With cycles in
// the graph, a small query can have a vast result.
func (r *renderer) exhausted() bool {
	return len(r.missing) >= maxMissing || len(r.out) > r.limit
}

func (r *renderer) miss(entity *identity) {
	id := r.snapshot.graph.schema.Root()
	if entity != nil {
		id = entity.id
	}
	r.missing = append(r.missing, Missing{Entity: id})
}

// under puts step before the paths of the misses from the given one on. Building
// paths on the way out costs a complete read nothing.
func (r *renderer) under(step string, from int) {
	for i := from; i < len(r.missing); i++ {
		r.missing[i].Path = joinPath(step, r.missing[i].Path)
	}
}
