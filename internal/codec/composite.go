package codec

import (
	"reflect"
	"unsafe"
)

func (c compiler) structPlan(t reflect.Type) plan {
	type field struct {
		offset uintptr
		*plan
	}
	var fields []field
	for _, f := range dataFields(t) {
		fields = append(fields, field{f.Offset, c.plan(f.Type)})
	}
	if len(fields) == 0 {
		return emptyPlan
	}
	return plan{
		encode: func(e *encoder, p unsafe.Pointer) error {
			for _, f := range fields {
				if err := f.encode(e, unsafe.Add(p, f.offset)); err != nil {
					return err
				}
			}
			return nil
		},
		decode: func(d *decoder, p unsafe.Pointer) error {
			for _, f := range fields {
				if err := f.decode(d, unsafe.Add(p, f.offset)); err != nil {
					return err
				}
			}
			return nil
		},
	}
}

func (c compiler) arrayPlan(t reflect.Type) plan {
	switch {
	case t.Len() == 0:
		return emptyPlan
	case t.Elem().Kind() == reflect.Uint8:
		return bytesPlan(t.Len())
	}
	return repeat(c.plan(t.Elem()), t.Elem().Size(), t.Len())
}

// repeat is the plan for n adjacent elements of the given size.
func repeat(elem *plan, size uintptr, n int) plan {
	return plan{
		encode: func(e *encoder, p unsafe.Pointer) error { return elem.encodeEach(e, p, size, n) },
		decode: func(d *decoder, p unsafe.Pointer) error { return elem.decodeEach(d, p, size, n) },
	}
}

func (p *plan) encodeEach(e *encoder, first unsafe.Pointer, size uintptr, n int) error {
	for i := range uintptr(n) {
		if len(e.buf) > e.limit {
			return ErrTooLarge
		}
		if err := p.encode(e, unsafe.Add(first, i*size)); err != nil {
			return err
		}
	}
	return nil
}

func (p *plan) decodeEach(d *decoder, first unsafe.Pointer, size uintptr, n int) error {
	for i := range uintptr(n) {
		if err := p.decode(d, unsafe.Add(first, i*size)); err != nil {
			return err
		}
	}
	return nil
}

// encodeReferenced writes the elements that a slice or pointer refers to.
func (p *plan) encodeReferenced(e *encoder, first unsafe.Pointer, size uintptr, n int) error {
	e.length(n, first == nil)
	if first == nil {
		return nil
	}
	ref := reference{first, n, p}
	if err := e.enter(ref); err != nil {
		return err
	}
	err := p.encodeEach(e, first, size, n)
	e.leave(ref)
	return err
}

// pointerPlan writes a pointer as a slice of one element.
func (c compiler) pointerPlan(t reflect.Type) plan {
	target := t.Elem()
	elem, each := c.plan(target), minLen(target)
	return plan{
		encode: func(e *encoder, p unsafe.Pointer) error {
			return elem.encodeReferenced(e, *(*unsafe.Pointer)(p), 0, 1)
		},
		decode: func(d *decoder, p unsafe.Pointer) error {
			n, err := d.enter(each)
			if n < 0 {
				return err
			}
			if n != 1 {
				return errMalformed
			}
			v := reflect.New(target).UnsafePointer()
			*(*unsafe.Pointer)(p) = v
			err = elem.decode(d, v)
			d.leave()
			return err
		},
	}
}

// sliceHeader has the layout of a slice.
type sliceHeader struct {
	first    unsafe.Pointer
	len, cap int
}

func (c compiler) slicePlan(t reflect.Type) plan {
	if t.Elem().Kind() == reflect.Uint8 {
		return plan{encodeByteSlice, decodeByteSlice}
	}
	elem, size, each := c.plan(t.Elem()), t.Elem().Size(), minLen(t.Elem())
	return plan{
		encode: func(e *encoder, p unsafe.Pointer) error {
			s := (*sliceHeader)(p)
			return elem.encodeReferenced(e, s.first, size, s.len)
		},
		decode: func(d *decoder, p unsafe.Pointer) error {
			n, err := d.enter(each)
			if n < 0 {
				return err
			}
			first := reflect.MakeSlice(t, n, n).UnsafePointer()
			*(*sliceHeader)(p) = sliceHeader{first, n, n}
			err = elem.decodeEach(d, first, size, n)
			d.leave()
			return err
		},
	}
}

func encodeByteSlice(e *encoder, p unsafe.Pointer) error {
	b := *(*[]byte)(p)
	if len(b) > e.limit-len(e.buf) {
		return ErrTooLarge
	}
	e.length(len(b), b == nil)
	e.buf = append(e.buf, b...)
	return nil
}

func decodeByteSlice(d *decoder, p unsafe.Pointer) error {
	n, err := d.uvarint()
	if n == 0 {
		return err
	}
	b, err := d.take(n - 1)
	out := make([]byte, len(b))
	copy(out, b)
	*(*[]byte)(p) = out
	return err
}

func (c compiler) mapPlan(t reflect.Type) plan {
	m := &mapCodec{t, c.plan(t.Key()), c.plan(t.Elem()), minLen(t.Key()) + minLen(t.Elem())}
	return plan{m.encode, m.decode}
}

// A mapCodec writes a map's pairs in no fixed order.
type mapCodec struct {
	typ       reflect.Type
	key, elem *plan
	pairLen   int
}

func (c *mapCodec) encode(e *encoder, p unsafe.Pointer) error {
	m := reflect.NewAt(c.typ, p).Elem()
	e.length(m.Len(), m.IsNil())
	if m.IsNil() {
		return nil
	}
	ref := reference{m.UnsafePointer(), m.Len(), c.elem}
	if err := e.enter(ref); err != nil {
		return err
	}
	key, elem := reflect.New(c.typ.Key()), reflect.New(c.typ.Elem())
	for pair := m.MapRange(); pair.Next(); {
		key.Elem().SetIterKey(pair)
		elem.Elem().SetIterValue(pair)
		if err := c.key.encode(e, key.UnsafePointer()); err != nil {
			return err
		}
		if err := c.elem.encode(e, elem.UnsafePointer()); err != nil {
			return err
		}
	}
	e.leave(ref)
	return nil
}

func (c *mapCodec) decode(d *decoder, p unsafe.Pointer) error {
	n, err := d.enter(c.pairLen)
	if n < 0 {
		return err
	}
	m := reflect.MakeMapWithSize(c.typ, n)
	reflect.NewAt(c.typ, p).Elem().Set(m)
	key, elem := reflect.New(c.typ.Key()), reflect.New(c.typ.Elem())
	for range n {
		if err := c.key.decode(d, key.UnsafePointer()); err != nil {
			return err
		}
		if err := c.elem.decode(d, elem.UnsafePointer()); err != nil {
			return err
		}
		m.SetMapIndex(key.Elem(), elem.Elem())
		key.Elem().SetZero()
		elem.Elem().SetZero()
	}
	d.leave()
	return nil
}
