package graph

import (
	"cmp"
	"math"
	"slices"
)

// Collect frees expired fields, and the entities that nothing reaches, cycles
// included, and returns how many entities went. An entity is reached from a
// stored query, a watched one, an optimistic layer, or an entity that was written
// by fragment. A graph collects by itself when it reaches its bound.
func (g *Graph) Collect() (removed int) {
	g.apply(func(tx *Tx) {
		tx.cause = causeUpkeep
		at := now()
		for _, rec := range slices.Collect(tx.state.slots.All()) {
			tx.dropFields(rec, func(f field) bool { return f.expires() <= at })
		}
		tx.keepReachable(math.MaxInt64, nil)
		removed = g.Snapshot().base.entities - tx.state.entities
	})
	return removed
}

// keepReachable removes all but what is in use and fits in budget bytes: first
// the given records, then what observers and layers hold, then all that each
// root reaches, from the most recently used on.
func (tx *Tx) keepReachable(budget int64, first []ID) {
	s := &tx.state
	kept := make([]bool, s.limit)
	var open []*record
	keep := func(rec *record) {
		if rec != nil && !kept[rec.slot] && rec.bytes <= budget {
			budget -= rec.bytes
			kept[rec.slot] = true
			open = append(open, rec)
		}
	}
	for _, id := range slices.Concat(first, tx.graph.observers.watched(), tx.graph.Snapshot().layered) {
		keep(s.lookup(id))
	}
	descend := func() {
		for ; len(open) > 0; open = open[1:] {
			value{node: &open[0].node}.walk(func(v value) {
				if v.ref != nil {
					keep(s.follow(v.ref))
				}
			})
		}
	}
	descend()
	for _, rec := range s.rootsByUse() {
		keep(rec)
		descend()
	}
	for rec := range s.slots.All() {
		if !kept[rec.slot] {
			tx.remove(rec)
			// Nothing is left to outrank a response that is older than the record.
			for i := range rec.fields {
				tx.graph.evicted = max(tx.graph.evicted, rec.fields[i].written)
			}
		}
	}
}

func (s *state) rootsByUse() []*record {
	// Readers go on marking their use, so the sort works on a copy of the marks.
	used := make([]uint64, s.limit)
	var roots []*record
	for rec := range s.slots.All() {
		if rec.typ.isRoot || rec.retained {
			used[rec.slot] = rec.used.Load()
			roots = append(roots, rec)
		}
	}
	slices.SortFunc(roots, func(a, b *record) int { return cmp.Compare(used[b.slot], used[a.slot]) })
	return roots
}
