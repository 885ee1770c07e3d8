package token

import (
	"bytes"
	"cmp"
	"container/heap"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/freshet-go/freshet/core"
)

// ErrFull reports that a [MemoryStore] has no room for another token.
var ErrFull = errors.New("token: the memory store is full; raise its limits or shorten the tokens' lifetime")

// MemoryOptions bounds a [MemoryStore]. Both limits apply.
type MemoryOptions struct {
	// MaxTokens is the most tokens to hold. The default is 100,000.
	MaxTokens int
	// MaxBytes is the most bytes of payload to hold. The default is 64 MiB.
	MaxBytes int64
}

// A MemoryStore is a [core.TokenStore] for a single process. It never drops a live
// token to make room: when full, it refuses new ones. It runs no goroutine.
type MemoryStore struct {
	opts MemoryOptions

	mu       sync.Mutex
	byKey    map[string]*held
	byExpiry expiryHeap
	bytes    int64
}

// NewMemoryStore returns an empty store.
func NewMemoryStore(opts MemoryOptions) (*MemoryStore, error) {
	if opts.MaxTokens < 0 || opts.MaxBytes < 0 {
		return nil, fmt.Errorf("token: MemoryOptions has MaxTokens %d and MaxBytes %d; neither may be negative", opts.MaxTokens, opts.MaxBytes)
	}
	opts.MaxTokens = cmp.Or(opts.MaxTokens, 100_000)
	opts.MaxBytes = cmp.Or(opts.MaxBytes, 64<<20)
	return &MemoryStore{opts: opts, byKey: map[string]*held{}}, nil
}

// PutToken implements [core.TokenStore]. It returns [ErrFull] if there is no room.
func (s *MemoryStore) PutToken(ctx context.Context, token core.Record) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropExpired()
	s.remove(token.Key)
	if len(s.byKey) >= s.opts.MaxTokens || s.bytes+int64(len(token.Value)) > s.opts.MaxBytes {
		return ErrFull
	}
	h := &held{key: token.Key, value: bytes.Clone(token.Value), expires: time.Now().Add(token.TTL)}
	s.byKey[h.key] = h
	s.bytes += int64(len(h.value))
	heap.Push(&s.byExpiry, h)
	return nil
}

// TakeToken implements [core.TokenStore].
func (s *MemoryStore) TakeToken(ctx context.Context, key string) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropExpired()
	return s.remove(key), nil
}

func (s *MemoryStore) dropExpired() {
	for now := time.Now(); len(s.byExpiry) > 0 && !now.Before(s.byExpiry[0].expires); {
		s.remove(s.byExpiry[0].key)
	}
}

// remove returns the value that was under key, or nil.
func (s *MemoryStore) remove(key string) []byte {
	h := s.byKey[key]
	if h == nil {
		return nil
	}
	delete(s.byKey, key)
	s.bytes -= int64(len(h.value))
	heap.Remove(&s.byExpiry, h.index)
	return h.value
}

type held struct {
	key     string
	value   []byte
	expires time.Time
	index   int // in the heap
}

// An expiryHeap is a [heap.Interface] with the first token to expire on top.
type expiryHeap []*held

func (e expiryHeap) Len() int           { return len(e) }
func (e expiryHeap) Less(i, j int) bool { return e[i].expires.Before(e[j].expires) }

func (e expiryHeap) Swap(i, j int) {
	e[i], e[j] = e[j], e[i]
	e[i].index, e[j].index = i, j
}

func (e *expiryHeap) Push(x any) {
	h := x.(*held)
	h.index = len(*e)
	*e = append(*e, h)
}

func (e *expiryHeap) Pop() any {
	last := len(*e) - 1
	h := (*e)[last]
	(*e)[last] = nil
	*e = (*e)[:last]
	return h
}
