package gocache

import (
	"encoding/binary"
	"time"

	"github.com/freshet-go/freshet/core"
)

// A stored record is a format byte, the expiry in Unix milliseconds as eight
// big-endian bytes, and the value.
const (
	recordFormat = 1
	headerLen    = 9
)

func wrap(r core.Record) []byte {
	b := append(make([]byte, 0, headerLen+len(r.Value)), recordFormat)
	b = binary.BigEndian.AppendUint64(b, uint64(time.Now().Add(r.TTL).UnixMilli()+1))
	return append(b, r.Value...)
}

// unwrap returns the value in what a gocache store returned, or nil if that is not
// a live record.
func unwrap(found any) []byte {
	b, _ := found.([]byte)
	if s, ok := found.(string); ok {
		b = []byte(s)
	}
	if len(b) <= headerLen || b[0] != recordFormat || time.Now().UnixMilli() >= int64(binary.BigEndian.Uint64(b[1:])) {
		return nil
	}
	return b[headerLen:]
}

// portableTTL returns a lifetime that every store reads rightly. Several round down
// to whole seconds, and take zero for "never"; memcached takes more than 30 days for
// a date. The extra second is for servers whose clocks tick once a second.
func portableTTL(ttl time.Duration) time.Duration {
	const longest = 30 * 24 * time.Hour
	return min(ttl, longest-2*time.Second).Truncate(time.Second) + 2*time.Second
}
