package rediscache

import (
	"encoding/binary"

	"github.com/freshet-go/freshet/core"
)

// A cursor is cursorFormat, then the epoch and the sequence number, each in
// eight big-endian bytes. So cursors of one epoch sort as strings.
const (
	cursorFormat = "R1"
	epochEnd     = len(cursorFormat) + 8
	cursorSize   = epochEnd + 8
)

// A position is a place in the log. Sequence numbers rise with every change and
// keep up with the server's clock in microseconds, so they rise across epochs.
type position struct{ epoch, seq uint64 }

func (p position) cursor() core.Cursor {
	buf := append(make([]byte, 0, cursorSize), cursorFormat...)
	return core.Cursor(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(buf, p.epoch), p.seq))
}

func wellFormed(c core.Cursor) bool {
	return len(c) == cursorSize && c[:len(cursorFormat)] == cursorFormat
}

// parseCursor returns the zero position, which is in no epoch, if c is malformed.
func parseCursor(c core.Cursor) position {
	if !wellFormed(c) {
		return position{}
	}
	return position{
		epoch: binary.BigEndian.Uint64([]byte(c[len(cursorFormat):epochEnd])),
		seq:   binary.BigEndian.Uint64([]byte(c[epochEnd:])),
	}
}

// Covers implements [core.Log].
func (*Backend) Covers(a, b core.Cursor) bool {
	return wellFormed(a) && len(b) == cursorSize && a[:epochEnd] == b[:epochEnd] && a >= b
}

// Rank implements [core.Ranker].
func (*Backend) Rank(cursor core.Cursor) core.Rank {
	p := parseCursor(cursor)
	return core.Rank{Epoch: int64(p.epoch), Seq: max(int64(p.seq), 0)}
}
