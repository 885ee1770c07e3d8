package codec

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"math"
	"reflect"
	"slices"
	"time"
	"unsafe"
)

// KeyFor returns a function that appends the encoding of a key to dst. Equal keys
// encode equally in every process, different keys differently, and no encoding is
// a prefix of another. The exceptions are values that == tells apart and programs
// do not: all NaNs are one key, and a time counts by its instant and zone.
//
// K may be built from booleans, numbers, strings, times, arrays, structs, and
// types with a binary or text marshaler. Only a marshaler makes the function
// allocate.
func KeyFor[K comparable]() (func(dst []byte, key K) []byte, error) {
	return KeyUpTo[K](math.MaxInt)
}

// KeyUpTo is [KeyFor] for a caller that refuses an encoding of more than limit
// bytes. Such an encoding may be cut, so that a huge string is never copied.
func KeyUpTo[K comparable](limit int) (func(dst []byte, key K) []byte, error) {
	t := reflect.TypeFor[K]()
	parts, err := keyParts(t, 0, t.String())
	if err != nil {
		return nil, err
	}
	if t.Kind() == reflect.String {
		return func(dst []byte, key K) []byte {
			return appendStringUpTo(dst, *(*string)(unsafe.Pointer(&key)), limit)
		}, nil
	}
	if !slices.ContainsFunc(parts, func(p keyPart) bool { return p.marshaler != nil }) {
		return func(dst []byte, key K) []byte {
			for i := range parts {
				dst = parts[i].appendPlain(dst, unsafe.Pointer(&key), limit)
			}
			return dst
		}, nil
	}
	// This is apart from the above because here the key escapes to the heap.
	return func(dst []byte, key K) []byte {
		for i := range parts {
			if parts[i].marshaler != nil {
				dst = parts[i].appendMarshaled(dst, unsafe.Pointer(&key))
			} else {
				dst = parts[i].appendPlain(dst, unsafe.Pointer(&key), limit)
			}
		}
		return dst
	}, nil
}

// A keyPart is one leaf of a key. Of the kinds, Array is a run of bytes and
// Struct is a time.
type keyPart struct {
	kind         reflect.Kind
	offset, size uintptr
	typ          reflect.Type // set with marshaler
	marshaler    *marshaler
}

// keyParts flattens a t that lies at offset in the key. It uses a marshaler only
// for a type that it cannot take apart.
func keyParts(t reflect.Type, offset uintptr, path string) ([]keyPart, error) {
	parts, err := plainKeyParts(t, offset, path)
	if err == nil {
		return parts, nil
	}
	if t.Kind() == reflect.Struct || t.Kind() == reflect.Array {
		for _, m := range []*marshaler{binaryMarshaler, textMarshaler} {
			if declares(t, m.marshals) {
				return []keyPart{{offset: offset, typ: t, marshaler: m}}, nil
			}
		}
	}
	return nil, err
}

func plainKeyParts(t reflect.Type, offset uintptr, path string) ([]keyPart, error) {
	var parts []keyPart
	switch kind := t.Kind(); {
	case kind == reflect.Pointer, kind == reflect.Interface, kind == reflect.Chan, kind == reflect.UnsafePointer:
		return nil, fmt.Errorf("codec: key %s is of kind %v, which has no encoding that other processes share; build the key from strings, numbers, or types with a text or binary marshaler", path, kind)
	case kind == reflect.Complex64:
		return plainKeyParts(reflect.TypeFor[[2]float32](), offset, path)
	case kind == reflect.Complex128:
		return plainKeyParts(reflect.TypeFor[[2]float64](), offset, path)
	case kind == reflect.Array && t.Elem().Kind() != reflect.Uint8:
		for i := range uintptr(t.Len()) {
			more, err := keyParts(t.Elem(), offset+i*t.Elem().Size(), path+"[]")
			if err != nil {
				return nil, err
			}
			parts = append(parts, more...)
		}
	case kind == reflect.Struct && !isTime(t):
		for _, f := range dataFields(t) {
			more, err := keyParts(f.Type, offset+f.Offset, path+"."+f.Name)
			if err != nil {
				return nil, err
			}
			parts = append(parts, more...)
		}
	default:
		parts = []keyPart{{kind: kind, offset: offset, size: t.Size()}}
	}
	return parts, nil
}

func (k *keyPart) appendPlain(dst []byte, key unsafe.Pointer, limit int) []byte {
	p := unsafe.Add(key, k.offset)
	switch k.kind {
	case reflect.String:
		return appendStringUpTo(dst, *(*string)(p), limit)
	case reflect.Int:
		return binary.AppendVarint(dst, int64(*(*int)(p)))
	case reflect.Int16:
		return binary.AppendVarint(dst, int64(*(*int16)(p)))
	case reflect.Int32:
		return binary.AppendVarint(dst, int64(*(*int32)(p)))
	case reflect.Int64:
		return binary.AppendVarint(dst, *(*int64)(p))
	case reflect.Uint, reflect.Uintptr:
		return binary.AppendUvarint(dst, uint64(*(*uint)(p)))
	case reflect.Uint16:
		return binary.AppendUvarint(dst, uint64(*(*uint16)(p)))
	case reflect.Uint32:
		return binary.AppendUvarint(dst, uint64(*(*uint32)(p)))
	case reflect.Uint64:
		return binary.AppendUvarint(dst, *(*uint64)(p))
	case reflect.Float32:
		return appendFloatKey(dst, float64(*(*float32)(p)))
	case reflect.Float64:
		return appendFloatKey(dst, *(*float64)(p))
	case reflect.Struct:
		return appendTime(dst, *(*time.Time)(p))
	default: // a bool, a one-byte integer or a run of bytes
		return append(dst, unsafe.Slice((*byte)(p), k.size)...)
	}
}

// appendStringUpTo cuts s to limit bytes, which with their length are over the limit.
func appendStringUpTo(dst []byte, s string, limit int) []byte {
	return appendString(dst, s[:min(len(s), limit)])
}

func appendFloatKey(dst []byte, f float64) []byte {
	switch {
	case f == 0:
		f = 0 // not -0
	case math.IsNaN(f):
		f = math.NaN()
	}
	return binary.LittleEndian.AppendUint64(dst, math.Float64bits(f))
}

// processMark keeps the keys that only this process can name from those of others.
var processMark = rand.Text()

// appendMarshaled writes the zero value without asking the marshaler, as values
// do. A key that the marshaler refuses is written as it lies in memory, so it is
// distinct, but means nothing to another process.
func (k *keyPart) appendMarshaled(dst []byte, key unsafe.Pointer) []byte {
	const zero, marshaled, private = 0, 1, 2
	v := reflect.NewAt(k.typ, unsafe.Add(key, k.offset))
	if v.Elem().IsZero() {
		return append(dst, zero)
	}
	data, err := k.marshaler.marshal(v.Interface())
	if err != nil {
		return appendString(append(dst, private), fmt.Sprintf("%s%#v", processMark, v.Elem()))
	}
	return appendString(append(dst, marshaled), string(data))
}
