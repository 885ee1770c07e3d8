package codec

import (
	"encoding/binary"
	"errors"
	"unsafe"
)

const (
	maxDepth = 10_000
	// maxEncoded stops a value whose shared pointers unfold without measure.
	maxEncoded = 1 << 30
	// watchDepth is the depth from which the encoder looks for cycles. Most
	// values never reach it, and pay nothing.
	watchDepth = 32
	// windowLen is how many bytes of input neighbouring strings may share.
	windowLen = 512
)

// ErrTooLarge reports a value whose encoding would pass its limit.
var ErrTooLarge = errors.New("the value encodes to more than its limit")

var (
	errTruncated = errors.New("the data is truncated")
	errMalformed = errors.New("the data is malformed")
	errTooDeep   = errors.New("the value nests more than 10,000 deep")
	errCyclic    = errors.New("the value is cyclic; store it without its back references")
)

type encoder struct {
	buf   []byte
	limit int // on the length of buf
	depth int
	path  map[reference]struct{}
}

// A reference identifies the target of a pointer, slice or map.
type reference struct {
	addr unsafe.Pointer
	len  int
	elem *plan
}

func (e *encoder) enter(r reference) error {
	e.depth++
	switch {
	case len(e.buf) > e.limit:
		return ErrTooLarge
	case e.depth < watchDepth:
		return nil
	case e.depth > maxDepth:
		return errTooDeep
	}
	if _, ok := e.path[r]; ok {
		return errCyclic
	}
	if e.path == nil {
		e.path = map[reference]struct{}{}
	}
	e.path[r] = struct{}{}
	return nil
}

func (e *encoder) leave(r reference) {
	if e.depth >= watchDepth {
		delete(e.path, r)
	}
	e.depth--
}

// length writes the length of something that may be nil: zero for nil, otherwise
// n+1.
func (e *encoder) length(n int, isNil bool) {
	if isNil {
		e.buf = append(e.buf, 0)
		return
	}
	e.buf = binary.AppendUvarint(e.buf, uint64(n)+1)
}

func appendString(dst []byte, s string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

type decoder struct {
	data  []byte
	pos   int
	depth int
	// unclaimed is the input not yet promised to allocated elements. Checking
	// each length against the rest of the input would not do: nested slices
	// could each claim all of it.
	unclaimed int
	// window is a copy of the input from windowPos. Strings are cut from it, so
	// that a run of short ones costs one allocation.
	window    string
	windowPos int
}

func (d *decoder) take(n uint64) ([]byte, error) {
	if n > uint64(len(d.data)-d.pos) {
		return nil, errTruncated
	}
	b := d.data[d.pos : d.pos+int(n)]
	d.pos += int(n)
	return b, nil
}

func (d *decoder) uvarint() (uint64, error) {
	if d.pos < len(d.data) && d.data[d.pos] < 0x80 {
		d.pos++
		return uint64(d.data[d.pos-1]), nil
	}
	x, n := binary.Uvarint(d.data[d.pos:])
	switch {
	case n == 0:
		return 0, errTruncated
	case n < 0:
		return 0, errMalformed
	}
	d.pos += n
	return x, nil
}

func (d *decoder) varint() (int64, error) {
	x, err := d.uvarint()
	return int64(x>>1) ^ -int64(x&1), err
}

// choice reads a number below n.
func (d *decoder) choice(n int) (int, error) {
	x, err := d.uvarint()
	if x >= uint64(n) {
		return 0, errMalformed
	}
	return int(x), err
}

// text reads what appendString wrote. The result aliases the input.
func (d *decoder) text() ([]byte, error) {
	n, err := d.uvarint()
	if err != nil {
		return nil, err
	}
	return d.take(n)
}

func (d *decoder) string() (string, error) {
	b, err := d.text()
	if len(b) == 0 {
		return "", err
	}
	start := d.pos - len(b)
	if d.pos > d.windowPos+len(d.window) {
		end := min(max(d.pos, start+windowLen), len(d.data))
		d.window, d.windowPos = string(d.data[start:end]), start
	}
	return d.window[start-d.windowPos : d.pos-d.windowPos], nil
}

// enter reads what encoder.length wrote, for elements of at least each bytes. It
// returns -1 for nil or an error. Otherwise the caller reads the elements and
// calls leave.
func (d *decoder) enter(each int) (int, error) {
	n, err := d.uvarint()
	if n == 0 {
		return -1, err
	}
	if n--; n > uint64(d.unclaimed/each) {
		return -1, errTruncated
	}
	d.unclaimed -= int(n) * each
	if d.depth++; d.depth > maxDepth {
		return -1, errTooDeep
	}
	return int(n), nil
}

func (d *decoder) leave() { d.depth-- }
