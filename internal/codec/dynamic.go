package codec

import (
	"encoding/json"
	"fmt"
	"reflect"
	"time"
	"unsafe"
)

// A dynamicType is one of the types that an interface value may hold.
type dynamicType struct {
	typ    reflect.Type
	encode func(*plan, *encoder, any) error
	decode func(*plan, *decoder) (any, error)
}

// dynamicTypes is a stored format: a value is written as its type's position
// here, counted from 1, with 0 for nil.
var dynamicTypes = []dynamicType{
	dynamic[bool](), dynamic[string](), dynamic[[]byte](),
	dynamic[int](), dynamic[int8](), dynamic[int16](), dynamic[int32](), dynamic[int64](),
	dynamic[uint](), dynamic[uint8](), dynamic[uint16](), dynamic[uint32](), dynamic[uint64](), dynamic[uintptr](),
	dynamic[float32](), dynamic[float64](), dynamic[complex64](), dynamic[complex128](),
	dynamic[time.Time](), dynamic[time.Duration](), dynamic[json.Number](), dynamic[json.RawMessage](),
	dynamic[[]any](), dynamic[[]string](), dynamic[map[string]any](),
}

func dynamic[T any]() dynamicType {
	return dynamicType{
		typ: reflect.TypeFor[T](),
		encode: func(p *plan, e *encoder, x any) error {
			v := x.(T)
			return p.encode(e, unsafe.Pointer(&v))
		},
		decode: func(p *plan, d *decoder) (any, error) {
			var v T
			err := p.decode(d, unsafe.Pointer(&v))
			return v, err
		},
	}
}

func (c compiler) interfacePlan(t reflect.Type) plan {
	plans := make([]*plan, len(dynamicTypes))
	positions := make(map[reflect.Type]int, len(dynamicTypes))
	for i, dt := range dynamicTypes {
		plans[i], positions[dt.typ] = c.plan(dt.typ), i
	}
	return plan{
		encode: func(e *encoder, p unsafe.Pointer) error {
			x := reflect.NewAt(t, p).Elem().Interface()
			if x == nil {
				e.buf = append(e.buf, 0)
				return nil
			}
			i, ok := positions[reflect.TypeOf(x)]
			if !ok {
				return fmt.Errorf("an interface holds a %T, whose type cannot be restored; declare the field with a concrete type", x)
			}
			e.buf = append(e.buf, byte(i+1))
			return dynamicTypes[i].encode(plans[i], e, x)
		},
		decode: func(d *decoder, p unsafe.Pointer) error {
			i, err := d.choice(len(plans) + 1)
			if i == 0 {
				return err
			}
			dt := &dynamicTypes[i-1]
			if !dt.typ.Implements(t) {
				return errMalformed
			}
			x, err := dt.decode(plans[i-1], d)
			reflect.NewAt(t, p).Elem().Set(reflect.ValueOf(x))
			return err
		},
	}
}
