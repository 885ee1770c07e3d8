package core

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"sync"
	"time"

	"github.com/klauspost/compress/zstd"
)

// A frame is an entry as the store keeps it. Format 1 is:
//
//	'F', 1        magic and format
//	4 bytes       CRC-32C of the store key and all that follows
//	1 byte        flags
//	8 bytes       fingerprint of the key type, value type, codec and version
//	8 bytes       when it was loaded, in Unix nanoseconds
//	2 uvarints    when it expires and the limit of sliding, in ns after that; 0 is never
//	uvarint       the size of the texts, which are:
//	  2 texts     cursor and stamp, each a uvarint length and bytes
//	  3 texts     name, key and tenant, for each tag
//	uvarint       the body's size before compression, if it is compressed
//	the rest      the body: the codec's bytes, or those under zstd
//
// Fixed-size numbers are big-endian.
type frame struct {
	fingerprint    uint64
	loaded         int64
	expires, limit time.Duration
	cursor         Cursor
	stamp          string
	stamped        bool
	notFound       bool
	tags           []Tag
	body           []byte
}

const (
	frameMagic  = 'F'
	frameFormat = 1
	frameSumEnd = 6
	frameFixed  = frameSumEnd + 1 + 8 + 8
)

const (
	flagCompressed = 1 << iota
	flagNotFound
	flagStamped
	flagsKnown = 1<<iota - 1
)

var (
	errForeign = errors.New("it is not a freshet entry")
	errDamaged = errors.New("it is truncated, damaged, or another key's")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// A packer compresses one hub's frames, within its limits.
type packer struct {
	above   int // the size above which a body is compressed, unless negative
	maxBody int
	maxTags int
	encoder func() *zstd.Encoder
	decoder func() *zstd.Decoder
}

// foreignTags is how many tags a frame may have beyond this hub's limit, since
// another hub's may be higher.
const foreignTags = 1 << 16

func newPacker(above, maxBody, maxTags int) *packer {
	// With these options neither can fail to be made, nor starts a goroutine.
	return &packer{above, maxBody, maxTags,
		sync.OnceValue(func() *zstd.Encoder {
			e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false))
			return e
		}),
		sync.OnceValue(func() *zstd.Decoder {
			d, _ := zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderConcurrency(0))
			return d
		}),
	}
}

func frameSum(key string, data []byte) uint32 {
	return crc32.Update(crc32.Checksum([]byte(key), castagnoli), castagnoli, data[frameSumEnd:])
}

func appendTexts(dst []byte, texts ...string) []byte {
	for _, s := range texts {
		dst = append(binary.AppendUvarint(dst, uint64(len(s))), s...)
	}
	return dst
}

// packedTags are tags as a frame spells them, which takes a fraction of the
// memory of a slice.
type packedTags string

func packTags(tags []Tag) packedTags {
	b := make([]byte, 0, 128)
	for _, t := range tags {
		b = appendTexts(b, t.Name, t.Key, t.Tenant)
	}
	return packedTags(b)
}

func (p packedTags) all(yield func(Tag) bool) {
	for in := (frameReader[string]{rest: string(p)}); len(in.rest) > 0 && yield(readTag(&in)); {
	}
}

func readTag(in *frameReader[string]) Tag { return Tag{in.text(), in.text(), in.text()} }

func (f *frame) encode(key string, p *packer) []byte {
	texts := append(appendTexts(nil, string(f.cursor), f.stamp), packTags(f.tags)...)
	var flags byte
	if f.notFound {
		flags |= flagNotFound
	}
	if f.stamped {
		flags |= flagStamped
	}
	body := f.body
	if p.above >= 0 && len(body) > p.above {
		if packed := p.encoder().EncodeAll(body, binary.AppendUvarint(nil, uint64(len(body)))); len(packed) < len(body) {
			body, flags = packed, flags|flagCompressed
		}
	}

	b := make([]byte, 0, frameFixed+3*binary.MaxVarintLen64+len(texts)+len(body))
	b = append(b, frameMagic, frameFormat, 0, 0, 0, 0, flags)
	b = binary.BigEndian.AppendUint64(b, f.fingerprint)
	b = binary.BigEndian.AppendUint64(b, uint64(f.loaded))
	b = binary.AppendUvarint(b, uint64(f.expires))
	b = binary.AppendUvarint(b, uint64(f.limit))
	b = append(binary.AppendUvarint(b, uint64(len(texts))), texts...)
	b = append(b, body...)
	binary.BigEndian.PutUint32(b[2:], frameSum(key, b))
	return b
}

func (f *frame) decode(key string, data []byte, p *packer) error {
	switch {
	case len(data) < 2 || data[0] != frameMagic:
		return errForeign
	case data[1] != frameFormat:
		return fmt.Errorf("it has format %d, and this release reads format %d", data[1], frameFormat)
	case len(data) < frameFixed || binary.BigEndian.Uint32(data[2:]) != frameSum(key, data) || data[frameSumEnd]&^flagsKnown != 0:
		return errDamaged
	}
	flags := data[frameSumEnd]
	f.notFound, f.stamped = flags&flagNotFound != 0, flags&flagStamped != 0
	f.fingerprint = binary.BigEndian.Uint64(data[frameSumEnd+1:])
	f.loaded = int64(binary.BigEndian.Uint64(data[frameSumEnd+9:]))

	in := frameReader[[]byte]{rest: data[frameFixed:]}
	f.expires, f.limit = time.Duration(in.number()), time.Duration(in.number())
	texts := frameReader[string]{rest: string(in.text())}
	f.cursor, f.stamp = Cursor(texts.text()), texts.text()
	for len(texts.rest) > 0 {
		// An entry has up to the limit of declared tags, and as many found ones.
		if (len(f.tags)-foreignTags)/2 >= p.maxTags {
			return fmt.Errorf("it has over %d tags, and Config.MaxTags is %d", len(f.tags), p.maxTags)
		}
		f.tags = append(f.tags, readTag(&texts))
	}
	size := int64(len(in.rest))
	if flags&flagCompressed != 0 {
		size = in.number()
	}
	switch {
	case in.bad || texts.bad:
		return errDamaged
	case size > int64(p.maxBody):
		return fmt.Errorf("its value takes %d bytes, and Config.MaxValueBytes is %d", size, p.maxBody)
	case flags&flagCompressed == 0:
		f.body = in.rest
		return nil
	}
	var err error
	if f.body, err = p.decoder().DecodeAll(in.rest, make([]byte, 0, size)); err != nil || int64(len(f.body)) != size {
		return errDamaged
	}
	return nil
}

// A frameReader takes numbers and texts off the front of rest. After an error
// nothing is left, and bad is set.
type frameReader[T string | []byte] struct {
	rest T
	bad  bool
}

func (r *frameReader[T]) fail() { r.rest, r.bad = r.rest[:0], true }

func (r *frameReader[T]) number() int64 {
	var buf [binary.MaxVarintLen64]byte
	n, size := binary.Uvarint(buf[:copy(buf[:], r.rest)])
	if size <= 0 || int64(n) < 0 {
		r.fail()
		return 0
	}
	r.rest = r.rest[size:]
	return int64(n)
}

func (r *frameReader[T]) text() T {
	size := r.number()
	if size > int64(len(r.rest)) {
		r.fail()
		size = 0
	}
	text := r.rest[:size]
	r.rest = r.rest[size:]
	return text
}
