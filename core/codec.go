package core

import "encoding/json"

// A Codec encodes a cache's values for the store. It is safe for concurrent use.
type Codec[V any] interface {
	// Name identifies the encoding. Entries written under another are misses.
	Name() string
	// Append appends the encoding of value to dst.
	Append(dst []byte, value V) ([]byte, error)
	// Decode reverses Append. The value may keep data, but must not change it.
	Decode(data []byte) (V, error)
}

// JSON returns a codec that uses encoding/json, and so keeps only what that
// does: no unexported fields, time zone names or invalid UTF-8, and numbers in
// interfaces only as float64.
func JSON[V any]() Codec[V] { return jsonCodec[V]{} }

type jsonCodec[V any] struct{}

func (jsonCodec[V]) Name() string { return "json" }

func (jsonCodec[V]) Append(dst []byte, value V) ([]byte, error) {
	data, err := json.Marshal(&value)
	return append(dst, data...), err
}

func (jsonCodec[V]) Decode(data []byte) (value V, err error) {
	err = json.Unmarshal(data, &value)
	return value, err
}
