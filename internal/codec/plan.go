package codec

import (
	"encoding/binary"
	"reflect"
	"unsafe"
)

// A plan encodes and decodes one type. The pointers address a value of that
// type; the one given to decode is zero. Every encoding takes at least a byte.
type plan struct {
	encode func(*encoder, unsafe.Pointer) error
	decode func(*decoder, unsafe.Pointer) error
}

// A compiler holds the plans made so far. A recursive type meets its own plan
// while that is still empty, so plans read one another only when they run.
type compiler map[reflect.Type]*plan

// plan returns the plan for t, which a checker has accepted.
func (c compiler) plan(t reflect.Type) *plan {
	p, ok := c[t]
	if !ok {
		p = new(plan)
		c[t] = p
		*p = c.compile(t)
	}
	return p
}

func (c compiler) compile(t reflect.Type) plan {
	if isTime(t) {
		return plan{encodeTime, decodeTime}
	}
	if m := chosenMarshaler(t); m != nil {
		return m.plan(t)
	}
	switch t.Kind() {
	case reflect.Struct:
		return c.structPlan(t)
	case reflect.Array:
		return c.arrayPlan(t)
	case reflect.Pointer:
		return c.pointerPlan(t)
	case reflect.Slice:
		return c.slicePlan(t)
	case reflect.Map:
		return c.mapPlan(t)
	case reflect.Interface:
		return c.interfacePlan(t)
	default:
		return scalarPlans[t.Kind()]
	}
}

// minLen returns a lower bound, of at least 1, on the encoded length of a t. It
// leaves out whatever lies behind a pointer, slice or map.
func minLen(t reflect.Type) int {
	n := 0
	switch {
	case isTime(t) || chosenMarshaler(t) != nil:
	case t.Kind() == reflect.Array:
		n = t.Len() * minLen(t.Elem())
	case t.Kind() == reflect.Struct:
		for _, f := range dataFields(t) {
			n += minLen(f.Type)
		}
	}
	return max(n, 1)
}

var scalarPlans = map[reflect.Kind]plan{
	reflect.Bool:       {encodeByte, decodeBool},
	reflect.Int:        intPlan[int](),
	reflect.Int8:       intPlan[int8](),
	reflect.Int16:      intPlan[int16](),
	reflect.Int32:      intPlan[int32](),
	reflect.Int64:      intPlan[int64](),
	reflect.Uint:       uintPlan[uint](),
	reflect.Uint8:      bytesPlan(1),
	reflect.Uint16:     uintPlan[uint16](),
	reflect.Uint32:     uintPlan[uint32](),
	reflect.Uint64:     uintPlan[uint64](),
	reflect.Uintptr:    uintPlan[uintptr](),
	reflect.Float32:    float32Plan,
	reflect.Float64:    float64Plan,
	reflect.Complex64:  repeat(&float32Plan, 4, 2),
	reflect.Complex128: repeat(&float64Plan, 8, 2),
	reflect.String:     {encodeString, decodeString},
}

// emptyPlan writes a byte for a type that holds nothing, so that the number of
// elements in a slice is always bounded by the length of the input.
var emptyPlan = plan{
	encode: func(e *encoder, _ unsafe.Pointer) error {
		e.buf = append(e.buf, 0)
		return nil
	},
	decode: func(d *decoder, _ unsafe.Pointer) error {
		_, err := d.choice(1)
		return err
	},
}

func encodeByte(e *encoder, p unsafe.Pointer) error {
	e.buf = append(e.buf, *(*byte)(p))
	return nil
}

func decodeBool(d *decoder, p unsafe.Pointer) error {
	x, err := d.choice(2)
	*(*bool)(p) = x == 1
	return err
}

func encodeString(e *encoder, p unsafe.Pointer) error {
	s := *(*string)(p)
	if len(s) > e.limit-len(e.buf) {
		return ErrTooLarge
	}
	e.buf = appendString(e.buf, s)
	return nil
}

func decodeString(d *decoder, p unsafe.Pointer) (err error) {
	*(*string)(p), err = d.string()
	return err
}

func intPlan[T int | int8 | int16 | int32 | int64]() plan {
	return plan{
		encode: func(e *encoder, p unsafe.Pointer) error {
			e.buf = binary.AppendVarint(e.buf, int64(*(*T)(p)))
			return nil
		},
		decode: func(d *decoder, p unsafe.Pointer) error {
			x, err := d.varint()
			if int64(T(x)) != x {
				return errMalformed
			}
			*(*T)(p) = T(x)
			return err
		},
	}
}

func uintPlan[T uint | uint16 | uint32 | uint64 | uintptr]() plan {
	return plan{
		encode: func(e *encoder, p unsafe.Pointer) error {
			e.buf = binary.AppendUvarint(e.buf, uint64(*(*T)(p)))
			return nil
		},
		decode: func(d *decoder, p unsafe.Pointer) error {
			x, err := d.uvarint()
			if uint64(T(x)) != x {
				return errMalformed
			}
			*(*T)(p) = T(x)
			return err
		},
	}
}

// Floats are copied as bits, which keeps -0 and every NaN.
var (
	float32Plan = plan{
		encode: func(e *encoder, p unsafe.Pointer) error {
			e.buf = binary.LittleEndian.AppendUint32(e.buf, *(*uint32)(p))
			return nil
		},
		decode: func(d *decoder, p unsafe.Pointer) error {
			b, err := d.take(4)
			if err == nil {
				*(*uint32)(p) = binary.LittleEndian.Uint32(b)
			}
			return err
		},
	}
	float64Plan = plan{
		encode: func(e *encoder, p unsafe.Pointer) error {
			e.buf = binary.LittleEndian.AppendUint64(e.buf, *(*uint64)(p))
			return nil
		},
		decode: func(d *decoder, p unsafe.Pointer) error {
			b, err := d.take(8)
			if err == nil {
				*(*uint64)(p) = binary.LittleEndian.Uint64(b)
			}
			return err
		},
	}
)

// bytesPlan copies n bytes as they are.
func bytesPlan(n int) plan {
	return plan{
		encode: func(e *encoder, p unsafe.Pointer) error {
			e.buf = append(e.buf, unsafe.Slice((*byte)(p), n)...)
			return nil
		},
		decode: func(d *decoder, p unsafe.Pointer) error {
			b, err := d.take(uint64(n))
			copy(unsafe.Slice((*byte)(p), n), b)
			return err
		},
	}
}
