package accessor

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"
)

// A Record is a view of a map. It lists numbers and strings in ascending order,
// and keys of other types in the order of their printed form.
type Record[K comparable, V any] struct {
	shared map[K]V
	clone  func(map[K]V) map[K]V // nil if elements are shared
	sorted func() []K            // sorts on first use
}

// NewRecord returns the view of a map.
func NewRecord[M ~map[K]V, K comparable, V any](src Source[M]) Record[K, V] {
	r := Record[K, V]{shared: src.value}
	r.sorted = sync.OnceValue(func() []K { return slices.SortedFunc(maps.Keys(src.value), compareKeys) })
	if src.clone != nil {
		r.clone = func(some map[K]V) map[K]V { return src.clone(some) }
	}
	return r
}

// All returns the entries in a new map.
func (r Record[K, V]) All() map[K]V {
	if r.clone != nil {
		return r.clone(r.shared)
	}
	return maps.Clone(r.shared)
}

// ByKey returns the value under key. It takes constant time, and allocates nothing
// unless the cache clones.
func (r Record[K, V]) ByKey(key K) (V, bool) {
	value, ok := r.shared[key]
	if ok && r.clone != nil {
		value = r.clone(map[K]V{key: value})[key]
	}
	return value, ok
}

// Has reports whether there is a value under key.
func (r Record[K, V]) Has(key K) bool {
	_, ok := r.shared[key]
	return ok
}

// Keys returns the keys, in order, in a new slice.
func (r Record[K, V]) Keys() []K { return slices.Clone(r.keys()) }

// Values returns the values, in the order of their keys, in a new slice.
func (r Record[K, V]) Values() []V {
	values := make([]V, len(r.shared))
	for i, key := range r.keys() {
		values[i], _ = r.ByKey(key)
	}
	return values
}

// Count returns the number of entries.
func (r Record[K, V]) Count() int { return len(r.shared) }

func (r Record[K, V]) keys() []K {
	if r.sorted == nil {
		return nil
	}
	return r.sorted()
}

// compareKeys orders keys of any type, so that every process lists a map alike.
func compareKeys[K comparable](a, b K) int {
	x, y := reflect.ValueOf(&a).Elem(), reflect.ValueOf(&b).Elem()
	switch {
	case x.CanInt():
		return cmp.Compare(x.Int(), y.Int())
	case x.CanUint():
		return cmp.Compare(x.Uint(), y.Uint())
	case x.CanFloat():
		return cmp.Compare(x.Float(), y.Float())
	case x.Kind() == reflect.String:
		return cmp.Compare(x.String(), y.String())
	default:
		return cmp.Compare(fmt.Sprintf("%#v", a), fmt.Sprintf("%#v", b))
	}
}
