package accessor

import "reflect"

// A Scalar is a view of a single value, such as a tenant's settings.
type Scalar[V any] struct {
	src Source[V]
}

// NewScalar returns the view of a single value.
func NewScalar[V any](src Source[V]) Scalar[V] {
	if kind := reflect.ValueOf(src.value).Kind(); src.clone == nil && (kind == reflect.Slice || kind == reflect.Map) {
		src.clone = copyCollection
	}
	return Scalar[V]{src}
}

// Value returns the value. A slice or map is a new one. What the value's elements,
// fields or pointer refer to is shared unless the cache clones.
func (s Scalar[V]) Value() V {
	if s.src.clone == nil {
		return s.src.value
	}
	return s.src.clone(s.src.value)
}

// copyCollection returns a shallow copy of a slice or map.
func copyCollection[V any](value V) V {
	from := reflect.ValueOf(value)
	if from.IsNil() {
		return value
	}
	var to reflect.Value
	if from.Kind() == reflect.Slice {
		to = reflect.AppendSlice(reflect.MakeSlice(from.Type(), 0, from.Len()), from)
	} else {
		to = reflect.MakeMapWithSize(from.Type(), from.Len())
		for key, element := range from.Seq2() {
			to.SetMapIndex(key, element)
		}
	}
	copied, _ := reflect.TypeAssert[V](to)
	return copied
}
