package core

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"slices"
	"sync"
	"time"
)

const (
	memoryLogTags  = 10_000
	memoryLogMarks = 1 << 17
	epochSize      = 8
)

// A MemoryLog is a [Log], [Ranker] and [Versioner] for hubs in one process. It lists its
// last 10,000 changes, and answers by tag for about its last 100,000.
type MemoryLog struct {
	epoch string

	mu      sync.RWMutex
	seq     uint64              // the number of the last change
	tail    []Tag               // the last changes, ending with number seq
	marks   generations[uint64] // the number of the last change to each mark
	horizon uint64              // marks holds every change after this one
}

// NewMemoryLog returns an empty log. A hub makes its own when it needs one, so
// call this only to share a log between hubs.
func NewMemoryLog() *MemoryLog {
	var epoch [epochSize]byte
	rand.Read(epoch[:])
	// Numbering from the time keeps versions rising across restarts.
	first := uint64(max(time.Now().UnixMicro(), 0))
	return &MemoryLog{epoch: string(epoch[:]), seq: first, horizon: first, marks: generations[uint64]{limit: memoryLogMarks}}
}

func (l *MemoryLog) cursor() Cursor {
	var b [epochSize + 8]byte
	binary.BigEndian.PutUint64(b[copy(b[:], l.epoch):], l.seq)
	return Cursor(b[:])
}

func (l *MemoryLog) parse(c Cursor) (seq uint64, ok bool) {
	if len(c) != epochSize+8 || string(c[:epochSize]) != l.epoch {
		return 0, false
	}
	return binary.BigEndian.Uint64([]byte(c[epochSize:])), true
}

// Append implements [Log].
func (l *MemoryLog) Append(_ context.Context, tags []Tag) (Cursor, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, tag := range tags {
		l.seq++
		if tag == (Tag{}) {
			l.marks.clear()
			l.horizon = l.seq
			continue
		}
		for _, mark := range hashTag(tag).marks() {
			if dropped, ok := l.marks.put(mark, l.seq); ok {
				l.horizon = dropped
			}
		}
	}
	l.tail = append(l.tail, tags...)
	l.tail = l.tail[max(len(l.tail)-memoryLogTags, 0):]
	return l.cursor(), nil
}

// Read implements [Log].
func (l *MemoryLog) Read(_ context.Context, since Cursor) (Changes, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	seq, ok := l.parse(since)
	if !ok || seq > l.seq || l.seq-seq > uint64(len(l.tail)) {
		return Changes{Cursor: l.cursor(), Gap: true}, nil
	}
	return Changes{Cursor: l.cursor(), Tags: slices.Clone(l.tail[uint64(len(l.tail))-(l.seq-seq):])}, nil
}

// Changed implements [Log].
func (l *MemoryLog) Changed(_ context.Context, questions []Question) ([]bool, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	answers := make([]bool, len(questions))
	for i, q := range questions {
		seq, ok := l.parse(q.Since)
		answers[i] = !ok || seq > l.seq || slices.ContainsFunc(q.Tags, func(t Tag) bool { return l.last(t) > seq })
	}
	return answers, nil
}

// last returns the highest number that a change to tag may have.
func (l *MemoryLog) last(tag Tag) uint64 {
	last := l.horizon
	for _, mark := range hashTag(tag).probes() {
		seq, _ := l.marks.get(mark)
		last = max(last, seq)
	}
	return last
}

// Covers implements [Log].
func (l *MemoryLog) Covers(a, b Cursor) bool {
	x, okA := l.parse(a)
	y, okB := l.parse(b)
	return okA && okB && x >= y
}

// Rank implements [Ranker].
func (l *MemoryLog) Rank(cursor Cursor) Rank {
	seq, ok := l.parse(cursor)
	if !ok {
		return Rank{}
	}
	return Rank{Epoch: int64(binary.BigEndian.Uint64([]byte(l.epoch))), Seq: int64(seq)}
}

// Version implements [Versioner].
func (l *MemoryLog) Version(_ context.Context, tag Tag) (uint64, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.last(tag), nil
}
