package core

import "hash/maphash"

// Tags overlap through wildcards, which a hash table cannot look up. So each
// tag is expanded into a few exact marks: a change writes its marks, a
// dependency probes its own, and the two overlap if they share one. For each of
// Key and Tenant:
//
//	            a value x     empty
//	change      x, some       all, some
//	dependency  x, all        some
//
// Marks are hashes. A collision can only make an entry look changed.

const (
	someValue = 1
	allValues = 2

	oddA = 0x9e3779b97f4a7c15
	oddB = 0xc2b2ae3d27d4eb4f
)

var hashSeed = maphash.MakeSeed()

// hashText hashes a field of a tag. Only the empty text hashes to zero.
func hashText(s string) uint64 {
	if s == "" {
		return 0
	}
	return maphash.String(hashSeed, s) | 4
}

// A hashedTag is a Tag with each field hashed.
type hashedTag struct{ name, key, tenant uint64 }

func hashTag(t Tag) hashedTag {
	return hashedTag{hashText(t.Name), hashText(t.Key), hashText(t.Tenant)}
}

func hashTags(dst []hashedTag, tags []Tag) []hashedTag {
	for _, t := range tags {
		dst = append(dst, hashTag(t))
	}
	return dst
}

func (t hashedTag) mark(key, tenant uint64) uint64 { return t.name + key*oddA + tenant*oddB }

// nameMark is written by every change to the tag's name. That of the zero tag is
// written by every change.
func (t hashedTag) nameMark() uint64 { return t.mark(someValue, someValue) }

// marks returns what a change to t writes. The zero tag is the caller's case.
func (t hashedTag) marks() [5]uint64 {
	key, tenant := t.key, t.tenant
	if key == 0 {
		key = allValues
	}
	if tenant == 0 {
		tenant = allValues
	}
	return [5]uint64{t.mark(key, tenant), t.mark(key, someValue), t.mark(someValue, tenant), t.nameMark(), hashedTag{}.nameMark()}
}

// probes returns what a dependency on t looks for. Some may repeat.
func (t hashedTag) probes() [4]uint64 {
	k1, k2, t1, t2 := t.key, uint64(allValues), t.tenant, uint64(allValues)
	if k1 == 0 {
		k1, k2 = someValue, someValue
	}
	if t1 == 0 {
		t1, t2 = someValue, someValue
	}
	return [4]uint64{t.mark(k1, t1), t.mark(k1, t2), t.mark(k2, t1), t.mark(k2, t2)}
}

// generations is a map that holds its most recently written keys: between limit
// and twice that many. It is not safe for concurrent use.
type generations[T any] struct {
	limit      int
	young, old map[uint64]T
	youngLast  T // the last value written to each map
	oldLast    T
}

func (g *generations[T]) get(key uint64) (T, bool) {
	if v, ok := g.young[key]; ok {
		return v, true
	}
	v, ok := g.old[key]
	return v, ok
}

// put stores a value. If that drops the old generation, it returns the last
// value that had been written there.
func (g *generations[T]) put(key uint64, value T) (dropped T, ok bool) {
	if len(g.young) >= g.limit {
		dropped, ok = g.oldLast, g.old != nil
		g.old, g.oldLast, g.young = g.young, g.youngLast, nil
	}
	if g.young == nil {
		g.young = map[uint64]T{}
	}
	g.young[key], g.youngLast = value, value
	return dropped, ok
}

func (g *generations[T]) clear() { *g = generations[T]{limit: g.limit} }
