package querycache

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/codec"
)

// storeTimeout is how long a client waits for its store before it does without.
const storeTimeout = 5 * time.Second

// holdings are the results that a client keeps. They need none of a hub's protocol,
// which would only discard them whenever its log began anew.
//
// A stored result is a checksum, then the encoded entry. The checksum also covers
// the fingerprint and the format, so any other bytes are a miss.
type holdings struct {
	opts   *ClientOptions
	codec  *codec.Codec[*entry]
	format string
}

// A holding is a result in the Local.
type holding struct {
	fingerprint digest
	entry       *entry
}

func (h *holding) Size() int64 {
	size := int64(256 + 64*len(h.entry.Rows.Columns))
	for _, row := range h.entry.Rows.Values {
		size += sizeOf(row)
	}
	return size
}

func newHoldings(opts *ClientOptions) (*holdings, error) {
	c, err := codec.For[*entry]()
	return &holdings{opts, c, fmt.Sprint(formatVersion, "/", codec.Fingerprint(reflect.TypeFor[entry]()))}, err
}

func localKey(fingerprint digest) uint64 { return binary.LittleEndian.Uint64(fingerprint[:]) }

func storeKey(fingerprint digest) string { return "querycache/client/" + fingerprint.String() }

func (h *holdings) checksum(fingerprint digest, encoded []byte) []byte {
	hash := sha256.New()
	hash.Write(digester{}.text(h.format, fingerprint.String()))
	hash.Write(encoded)
	return hash.Sum(nil)
}

// get returns what is held for each fingerprint, or nil.
func (h *holdings) get(ctx context.Context, fingerprints []digest) []*entry {
	var (
		entries = make([]*entry, len(fingerprints))
		keys    []string
		places  []int
	)
	for i, fingerprint := range fingerprints {
		item, _ := h.opts.Local.Get(localKey(fingerprint))
		if held, ok := item.(*holding); ok && held.fingerprint == fingerprint {
			entries[i] = held.entry
		} else {
			keys, places = append(keys, storeKey(fingerprint)), append(places, i)
		}
	}
	if h.opts.Store == nil || len(keys) == 0 {
		return entries
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	values, err := h.opts.Store.Get(ctx, keys)
	if err != nil || len(values) != len(keys) {
		h.opts.Logger.WarnContext(ctx, "querycache: the client could not read its store", "error", err)
		return entries
	}
	for j, i := range places {
		if entries[i] = h.decode(fingerprints[i], values[j]); entries[i] != nil {
			h.opts.Local.Set(localKey(fingerprints[i]), &holding{fingerprints[i], entries[i]})
		}
	}
	return entries
}

func (h *holdings) decode(fingerprint digest, stored []byte) *entry {
	if len(stored) <= sha256.Size || !bytes.Equal(stored[:sha256.Size], h.checksum(fingerprint, stored[sha256.Size:])) {
		return nil
	}
	e, _ := h.codec.Decode(stored[sha256.Size:]) // nil is a miss
	return e
}

func (h *holdings) put(ctx context.Context, entries map[digest]*entry) {
	var records []core.Record
	for fingerprint, e := range entries {
		h.opts.Local.Set(localKey(fingerprint), &holding{fingerprint, e})
		if h.opts.Store == nil {
			continue
		}
		if encoded, err := h.codec.Append(nil, e); err == nil {
			value := slices.Concat(h.checksum(fingerprint, encoded), encoded)
			records = append(records, core.Record{Key: storeKey(fingerprint), Value: value, TTL: h.opts.Retention})
		}
	}
	if len(records) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	if err := h.opts.Store.Set(ctx, records); err != nil {
		h.opts.Logger.WarnContext(ctx, "querycache: the client could not write its store", "error", err)
	}
}
