package persist

import (
	"hash/maphash"
	"math/bits"
)

var seed = maphash.MakeSeed()

// A Map is a hash table. It grows by linear hashing, one bucket at a time, so
// no single change pays for a rehash. The zero Map is empty.
type Map[K comparable, V any] struct {
	buckets Table[entry[K, V]]
	last    uint32 // the highest bucket in use
	size    int
}

// An entry is a link of a bucket's chain. Only the Edit that made it changes it.
type entry[K comparable, V any] struct {
	edit  Edit
	key   K
	value V
	hash  uint32
	next  *entry[K, V]
}

// Get returns the value under key.
func (m *Map[K, V]) Get(key K) (value V, ok bool) {
	hash := hashOf(key)
	for e := m.buckets.Get(m.bucket(hash)); e != nil; e = e.next {
		if e.hash == hash && e.key == key {
			return e.value, true
		}
	}
	return value, false
}

// Add puts value under a key that the map does not hold.
func (m *Map[K, V]) Add(edit Edit, key K, value V) {
	if m.size++; m.size > int(m.last+1) {
		m.split(edit)
	}
	m.push(edit, &entry[K, V]{edit: edit, hash: hashOf(key), key: key, value: value})
}

// Delete removes key, if it is there.
func (m *Map[K, V]) Delete(edit Edit, key K) {
	b := m.bucket(hashOf(key))
	head := m.buckets.Get(b)
	for e := head; e != nil; e = e.next {
		if e.key == key {
			m.size--
			m.buckets.Set(edit, b, e.next)
			m.deal(edit, head, e)
			return
		}
	}
}

func hashOf[K comparable](key K) uint32 { return uint32(maphash.Comparable(seed, key)) }

func (m *Map[K, V]) bucket(hash uint32) uint32 {
	mask := uint32(1)<<bits.Len32(m.last) - 1
	if b := hash & mask; b <= m.last {
		return b
	}
	return hash & (mask >> 1)
}

func (m *Map[K, V]) push(edit Edit, e *entry[K, V]) {
	if e.edit != edit {
		e = &entry[K, V]{edit: edit, key: e.key, value: e.value, hash: e.hash}
	}
	b := m.bucket(e.hash)
	e.next = m.buckets.Get(b)
	m.buckets.Set(edit, b, e)
}

// deal puts each entry of a chain, up to end, in its bucket.
func (m *Map[K, V]) deal(edit Edit, e, end *entry[K, V]) {
	for e != end {
		next := e.next
		m.push(edit, e)
		e = next
	}
}

// split opens one more bucket, which takes over some keys of an older one.
func (m *Map[K, V]) split(edit Edit) {
	from := m.bucket(m.last + 1)
	m.last++
	chain := m.buckets.Get(from)
	m.buckets.Set(edit, from, nil)
	m.deal(edit, chain, nil)
}
