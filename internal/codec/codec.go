// Package codec is the default encoding of cached values, and the encoding of
// keys.
//
// A value comes back as it went in: nil stays apart from empty, a time keeps its
// zone, a string may hold any bytes, and struct tags play no part. What is not
// kept is identity and spare room: two pointers to one value come back as two
// values, a slice's capacity is its length, and a time has no monotonic reading.
//
// The bytes hold no field names or types. They can be read only as the type that
// wrote them, which is what [Fingerprint] is stored beside them to check.
package codec

import (
	"errors"
	"fmt"
	"reflect"
	"unsafe"
)

// formatVersion is part of every fingerprint. It rises with any change to the
// bytes that a type encodes to.
const formatVersion = 1

// A Codec encodes and decodes values of type V. It is safe for concurrent use.
type Codec[V any] struct {
	plan *plan
}

// For compiles the codec for V. It fails, naming the field, if V holds something
// that cannot be restored: a channel, a function, or an unexported field of a
// type that has no marshaler of its own.
func For[V any]() (*Codec[V], error) {
	t := reflect.TypeFor[V]()
	if err := newChecker().check(t, t.String()); err != nil {
		return nil, err
	}
	return &Codec[V]{plan: compiler{}.plan(t)}, nil
}

// Append appends the encoding of v, which is never empty, to dst. It fails if v
// is cyclic, nests more than 10,000 deep, encodes to more than 1 GiB, or holds an
// interface value of an unsupported type. It then returns dst as it was given.
func (c *Codec[V]) Append(dst []byte, v V) ([]byte, error) { return c.AppendUpTo(dst, v, maxEncoded) }

// AppendUpTo is [Codec.Append] that fails with [ErrTooLarge], without encoding the
// rest, once v takes more than limit bytes.
func (c *Codec[V]) AppendUpTo(dst []byte, v V, limit int) (out []byte, err error) {
	defer func() {
		if r := recover(); r != nil {
			out, err = dst, fmt.Errorf("codec: encoding %v: panic: %v", reflect.TypeFor[V](), r)
		}
	}()
	// Both escape to the heap; together they cost one allocation.
	state := struct {
		encoder
		value V
	}{encoder{buf: dst, limit: len(dst) + min(limit, maxEncoded)}, v}
	if err = c.plan.encode(&state.encoder, unsafe.Pointer(&state.value)); err == nil && len(state.buf) > state.limit {
		err = ErrTooLarge
	}
	if err != nil {
		return dst, fmt.Errorf("codec: encoding %v: %w", reflect.TypeFor[V](), err)
	}
	return state.buf, nil
}

// Decode returns the value that data encodes, or the zero value and an error.
// The value shares no memory with data. Any bytes are safe to pass: memory use is
// in proportion to their length.
func (c *Codec[V]) Decode(data []byte) (v V, err error) {
	// An unmarshaler may panic on foreign bytes, and so does a map given a key
	// that cannot be hashed.
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("codec: decoding %v: panic: %v", reflect.TypeFor[V](), r)
		}
	}()
	state := struct {
		decoder
		value V
	}{decoder: decoder{data: data, unclaimed: len(data)}}
	err = c.plan.decode(&state.decoder, unsafe.Pointer(&state.value))
	if err == nil && state.pos != len(data) {
		err = errors.New("bytes follow the value")
	}
	if err != nil {
		return v, fmt.Errorf("codec: decoding %v: %w", reflect.TypeFor[V](), err)
	}
	return state.value, nil
}
