package conformance_test

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/freshet-go/freshet/conformance"
	"github.com/freshet-go/freshet/core"
)

var storeFlaws = map[flaw]string{
	"skips absent keys":      "AnswersInOrderWithNilForAbsent",
	"answers in key order":   "AnswersInOrderWithNilForAbsent",
	"never overwrites":       "LaterWriteWins",
	"ranks across epochs":    "OnlyAnEarlierRankMayBeSkipped",
	"stores text":            "KeepsAnyBytes",
	"folds case":             "KeysAreDistinct",
	"truncates keys":         "KeysAreDistinct",
	"caps batches":           "TakesLargeBatches",
	"rounds TTLs to seconds": "RecordsExpire",
	"keeps the first TTL":    "WriteReplacesTheTTL",
	"reuses buffers":         "LeavesReturnedBytesAlone",
	"dies on cancellation":   "CancelledCallHarmsNoOther",
	"steals locks":           "LockTakesOnlyFreeLocks",
	"locks per process":      "EachLockHasOneWinner",
	"unlocks for anyone":     "OnlyTheOwnerUnlocks",
	"locks for ever":         "ExpiredLockPassesOn",
	"locks among records":    "LocksAreApartFromRecords",
	"keeps taken tokens":     "TokenIsTakenOnce",
	"keeps expired tokens":   "ExpiredTokenIsAbsent",
	"gets and then deletes":  "TokenHasOneWinner",
	"tokens among records":   "TokensAreApartFromRecords",
}

func runStore(t *testing.T, f flaw) {
	server := newMapStore(f)
	conformance.Store(t, func(*testing.T) core.Store {
		if f == "locks per process" {
			return newMapStore(f)
		}
		return server
	})
}

type cell struct {
	value   []byte
	expires time.Time // zero for never
}

type cells map[string]cell

func (c cells) get(key string) []byte {
	if expires := c[key].expires; !expires.IsZero() && time.Now().After(expires) {
		return nil
	}
	return c[key].value
}

func (c cells) put(key string, value []byte, ttl time.Duration, forever bool) {
	expires := time.Now().Add(ttl)
	if forever {
		expires = time.Time{}
	}
	c[key] = cell{bytes.Clone(value), expires}
}

type mapStore struct {
	highest int64 // of the ranks written
	flaw    flaw

	mu                     sync.Mutex
	records, locks, tokens cells
	dead                   bool
	takers                 int
	secondTaker            chan struct{}
}

func newMapStore(f flaw) *mapStore {
	s := &mapStore{flaw: f, records: cells{}, locks: cells{}, tokens: cells{}, secondTaker: make(chan struct{})}
	switch f {
	case "locks among records":
		s.locks = s.records
	case "tokens among records":
		s.tokens = s.records
	}
	return s
}

func (s *mapStore) key(key string) string {
	switch s.flaw {
	case "folds case":
		return strings.ToLower(key)
	case "truncates keys":
		return key[:min(len(key), 249)]
	}
	return key
}

func (s *mapStore) Get(ctx context.Context, keys []string) (values [][]byte, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dead = s.dead || s.flaw == "dies on cancellation" && ctx.Err() != nil; s.dead {
		return nil, errors.New("connection closed")
	}
	if s.flaw == "answers in key order" {
		keys = slices.Sorted(slices.Values(keys))
	}
	for _, key := range keys {
		if value := s.records.get(s.key(key)); value != nil || s.flaw != "skips absent keys" {
			values = append(values, value)
		}
	}
	return values, nil
}

func (s *mapStore) Set(_ context.Context, records []core.Record) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, r := range records {
		old, present := s.records[s.key(r.Key)]
		switch {
		case s.flaw == "never overwrites" && present, s.flaw == "caps batches" && i >= 1000:
			continue
		case s.flaw == "ranks across epochs":
			if r.Rank.Seq < s.highest {
				continue
			}
			s.highest = r.Rank.Seq
		case s.flaw == "stores text":
			r.Value = bytes.ToValidUTF8(r.Value, []byte("?"))
		case s.flaw == "keeps the first TTL" && present:
			r.TTL = time.Until(old.expires)
		case s.flaw == "reuses buffers":
			copy(old.value, r.Value)
		}
		s.records.put(s.key(r.Key), r.Value, r.TTL, s.flaw == "rounds TTLs to seconds" && r.TTL < time.Second)
	}
	return nil
}

func (s *mapStore) Lock(_ context.Context, keys []string, owner string, ttl time.Duration) ([]bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	took := make([]bool, len(keys))
	for i, key := range keys {
		if took[i] = s.locks.get(key) == nil || s.flaw == "steals locks"; took[i] {
			s.locks.put(key, []byte(owner), ttl, s.flaw == "locks for ever")
		}
	}
	return took, nil
}

func (s *mapStore) Unlock(_ context.Context, keys []string, owner string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		if string(s.locks.get(key)) == owner || s.flaw == "unlocks for anyone" {
			delete(s.locks, key)
		}
	}
	return nil
}

func (s *mapStore) PutToken(_ context.Context, token core.Record) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tokens.put(token.Key, token.Value, token.TTL, s.flaw == "keeps expired tokens")
	return nil
}

func (s *mapStore) TakeToken(_ context.Context, key string) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	value := s.tokens.get(key)
	if s.flaw == "gets and then deletes" {
		if s.takers++; s.takers == 2 {
			close(s.secondTaker)
		}
		s.mu.Unlock()
		<-s.secondTaker // stands for the round trip between the two commands
		s.mu.Lock()
	}
	if s.flaw != "keeps taken tokens" {
		delete(s.tokens, key)
	}
	return value, nil
}
