package conformance

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
)

// Store tests a [core.Store], and its [core.Locker] and [core.TokenStore] if it has
// them. Each rule calls open twice, for the view of two processes: both results
// must reach the same data, by separate connections if the store has any.
//
// Keys are random, so the store need not be empty. It needs room for 10 MB.
func Store(t *testing.T, open func(t *testing.T) core.Store) {
	fixture := func(t *testing.T) stores {
		s := stores{a: open(t), b: open(t), prefix: "conformance/" + rand.Text() + "/"}
		attach(t, s.a)
		attach(t, s.b)
		return s
	}
	run(t, storeRules, fixture)
	sample := open(t)
	attach(t, sample)
	if _, ok := sample.(core.Locker); ok {
		run(t, lockRules, fixture)
	}
	if _, ok := sample.(core.TokenStore); ok {
		run(t, tokenRules, fixture)
	}
}

// stores is two handles on one store.
type stores struct {
	a, b   core.Store
	prefix string
}

var storeRules = []rule[stores]{
	{"AnswersInOrderWithNilForAbsent", storeAnswersInOrder},
	{"LaterWriteWins", storeLaterWriteWins},
	{"OnlyAnEarlierRankMayBeSkipped", storeRanks},
	{"KeepsAnyBytes", storeKeepsAnyBytes},
	{"KeysAreDistinct", storeKeysAreDistinct},
	{"TakesLargeBatches", storeTakesLargeBatches},
	{"RecordsExpire", storeRecordsExpire},
	{"WriteReplacesTheTTL", storeWriteReplacesTTL},
	{"LeavesReturnedBytesAlone", storeLeavesReturnedBytesAlone},
	{"ConcurrentCallersGetTheirOwnAnswers", storeConcurrentCallers},
	{"CancelledCallHarmsNoOther", storeCancelledCall},
}

// brief is a lifetime that a rule waits out.
const brief = 50 * time.Millisecond

func (s stores) key(i int) string { return s.prefix + strconv.Itoa(i) }

func (s stores) keys(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = s.key(i)
	}
	return keys
}

func record(key, value string, ttl time.Duration) core.Record {
	return core.Record{Key: key, Value: []byte(value), TTL: ttl}
}

// selfNamed returns records whose values are their keys.
func selfNamed(keys []string) []core.Record {
	records := make([]core.Record, len(keys))
	for i, key := range keys {
		records[i] = record(key, key, time.Hour)
	}
	return records
}

// set writes through one handle.
func (s stores) set(t *testing.T, records ...core.Record) {
	t.Helper()
	must(t, "Set", s.a.Set(t.Context(), records))
}

// compare reads through the other. An empty want stands for absent.
func (s stores) compare(t *testing.T, keys []string, want ...string) error {
	got, err := s.b.Get(t.Context(), keys)
	if err != nil {
		return err
	}
	if len(got) != len(keys) {
		return fmt.Errorf("%d values for %d keys", len(got), len(keys))
	}
	for i := range got {
		if string(got[i]) != want[i] || want[i] == "" && got[i] != nil {
			return fmt.Errorf("key %q has %.80q (%d bytes, nil: %t), want %.80q (%d bytes)",
				keys[i], got[i], len(got[i]), got[i] == nil, want[i], len(want[i]))
		}
	}
	return nil
}

func (s stores) expect(t *testing.T, keys []string, want ...string) {
	t.Helper()
	must(t, "Get", s.compare(t, keys, want...))
}

func (s stores) awaitAbsent(t *testing.T, key string) {
	t.Helper()
	eventually(t, "a record to expire", func() bool { return s.compare(t, []string{key}, "") == nil })
}

func storeAnswersInOrder(t *testing.T, s stores) {
	k := s.keys(4)
	s.expect(t, k, "", "", "", "")
	s.set(t, record(k[0], "zero", time.Hour), record(k[2], "two", time.Hour))
	s.expect(t, []string{k[3], k[2], k[1], k[0], k[2], k[1]}, "", "two", "", "zero", "two", "")
}

func storeLaterWriteWins(t *testing.T, s stores) {
	k := s.keys(2)
	s.set(t, record(k[0], "first", time.Hour))
	s.set(t, record(k[0], "second", time.Hour))
	s.expect(t, k, "second", "")
	s.set(t, record(k[1], "b", time.Hour), record(k[0], "third", time.Hour), record(k[1], "c", time.Hour), record(k[1], "a", time.Hour))
	s.expect(t, k, "third", "a")
}

func storeRanks(t *testing.T, s stores) {
	k := s.keys(1)
	for i, rank := range []core.Rank{{Epoch: -7, Seq: 255}, {Epoch: -7, Seq: 255}, {Epoch: -7, Seq: 1 << 52}, {Epoch: 8, Seq: 1}, {}} {
		r := record(k[0], strconv.Itoa(i), time.Hour)
		r.Rank = rank
		s.set(t, r)
		s.expect(t, k, strconv.Itoa(i))
	}
}

// awkwardBytes returns values that a store might take for something else.
func awkwardBytes() []string {
	every := make([]byte, 256)
	for i := range every {
		every[i] = byte(i)
	}
	return []string{"\x00", " ", "0", "007", "null", "\r\n$-1\r\n", `\x00`, "\xff\xfe'\"", string(every)}
}

func storeKeepsAnyBytes(t *testing.T, s stores) {
	large := make([]byte, 900<<10) // under memcached's limit
	rand.Read(large)
	for i, value := range append(awkwardBytes(), string(large)) {
		r := record(s.key(i), value, time.Hour)
		s.set(t, r)
		if string(r.Value) != value {
			t.Errorf("Set changed the bytes that it was given")
		}
		s.expect(t, []string{r.Key}, value)
	}
}

func storeKeysAreDistinct(t *testing.T, s stores) {
	longest := s.prefix + strings.Repeat("k", 249-len(s.prefix))
	keys := []string{longest, longest + "a", longest + "b"}
	for c := '!'; c <= '~'; c++ {
		if c != '{' && c != '}' {
			keys = append(keys, s.prefix+string(c))
		}
	}
	s.set(t, selfNamed(keys)...)
	s.expect(t, keys, keys...)
}

func storeTakesLargeBatches(t *testing.T, s stores) {
	keys := s.keys(2500)
	s.set(t, selfNamed(keys)...)
	slices.Reverse(keys)
	s.expect(t, keys, keys...)
}

func storeRecordsExpire(t *testing.T, s stores) {
	const year = 365 * 24 * time.Hour
	k := s.keys(5)
	s.set(t, record(k[0], "hour", time.Hour), record(k[1], "v", brief), record(k[2], "v", time.Microsecond),
		record(k[3], "year", year), record(k[4], "centuries", 250*year))
	s.awaitAbsent(t, k[1])
	s.awaitAbsent(t, k[2])
	s.expect(t, k, "hour", "", "", "year", "centuries")
}

func storeWriteReplacesTTL(t *testing.T, s stores) {
	k := s.keys(2)
	s.set(t, record(k[0], "v", brief), record(k[1], "v", time.Hour))
	s.set(t, record(k[0], "v", time.Hour), record(k[1], "v", brief))
	s.awaitAbsent(t, k[1])
	s.expect(t, k, "v", "")
}

func storeLeavesReturnedBytesAlone(t *testing.T, s stores) {
	k := s.keys(2)
	s.set(t, record(k[0], "first", time.Hour), record(k[1], "other", time.Hour))
	got, err := s.b.Get(t.Context(), k[:1])
	must(t, "Get", err)
	s.set(t, record(k[0], "later", time.Hour))
	s.expect(t, k, "later", "other")
	if !bytes.Equal(got[0], []byte("first")) {
		t.Errorf("bytes that Get returned as \"first\" became %q", got[0])
	}
}

func storeConcurrentCallers(t *testing.T, s stores) {
	shared := s.keys(8)
	together(t, 16, func(caller int) {
		// Batches overlap in opposite orders, which deadlocks row locks taken as given.
		batch := selfNamed(shared)
		if caller%2 == 0 {
			slices.Reverse(batch)
		}
		own := s.key(100 + caller)
		for round := range 10 {
			value := fmt.Sprint(caller, "/", round)
			err := s.a.Set(t.Context(), append(slices.Clip(batch), record(own, value, time.Hour)))
			if err == nil {
				err = s.compare(t, []string{own, shared[caller%8]}, value, shared[caller%8])
			}
			if err != nil {
				t.Errorf("caller %d: %v", caller, err)
				return
			}
		}
	})
}

func storeCancelledCall(t *testing.T, s stores) {
	keys := s.keys(8)
	s.set(t, selfNamed(keys)...)
	together(t, len(keys), func(i int) {
		for range 5 {
			if got, err := s.b.Get(cancelled(t), keys[:1]); err == nil && (len(got) != 1 || string(got[0]) != keys[0]) {
				t.Errorf("a cancelled Get returned %q and no error", got)
			}
			if err := s.compare(t, keys[i:i+1], keys[i]); err != nil {
				t.Errorf("Get beside cancelled ones: %v", err)
			}
		}
	})
}
