package conformance

import (
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
)

var lockRules = []rule[stores]{
	{"LockTakesOnlyFreeLocks", lockTakesOnlyFree},
	{"OnlyTheOwnerUnlocks", lockOnlyOwnerUnlocks},
	{"ExpiredLockPassesOn", lockExpiredPassesOn},
	{"EachLockHasOneWinner", lockOneWinner},
	{"LocksAreApartFromRecords", lockApartFromRecords},
}

// either alternates between the two handles.
func (s stores) either(i int) core.Store {
	if i%2 == 0 {
		return s.a
	}
	return s.b
}

func lock(t *testing.T, store core.Store, keys []string, owner string, ttl time.Duration) []bool {
	t.Helper()
	took, err := store.(core.Locker).Lock(t.Context(), keys, owner, ttl)
	must(t, "Lock", err)
	return took
}

func expectLock(t *testing.T, store core.Store, keys []string, owner string, want ...bool) {
	t.Helper()
	if took := lock(t, store, keys, owner, time.Hour); !slices.Equal(took, want) {
		t.Fatalf("Lock for %s took %v, want %v", owner, took, want)
	}
}

func unlock(t *testing.T, store core.Store, keys []string, owner string) {
	t.Helper()
	must(t, "Unlock", store.(core.Locker).Unlock(t.Context(), keys, owner))
}

func lockTakesOnlyFree(t *testing.T, s stores) {
	k := s.keys(4)
	expectLock(t, s.a, k[:2], "first", true, true)
	expectLock(t, s.b, []string{k[3], k[2], k[0]}, "second", true, true, false)
	expectLock(t, s.a, k, "third", false, false, false, false)
}

func lockOnlyOwnerUnlocks(t *testing.T, s stores) {
	k := s.keys(3)
	expectLock(t, s.a, k[:1], "first", true)
	expectLock(t, s.b, k[1:2], "second", true)
	unlock(t, s.b, k, "second")
	expectLock(t, s.b, k, "third", false, true, true)
}

func lockExpiredPassesOn(t *testing.T, s stores) {
	for i, ttl := range []time.Duration{brief, time.Microsecond} {
		k := []string{s.key(i)}
		if !lock(t, s.a, k, "slow", ttl)[0] {
			t.Fatal("Lock did not take a free lock")
		}
		eventually(t, "a lock to expire", func() bool { return lock(t, s.b, k, "heir", time.Hour)[0] })
		unlock(t, s.a, k, "slow")
		expectLock(t, s.a, k, "third", false)
	}
}

func lockOneWinner(t *testing.T, s stores) {
	keys := s.keys(20)
	winners := make([]atomic.Int32, len(keys))
	together(t, 16, func(caller int) {
		mine := slices.Concat(keys[caller:], keys[:caller])
		took, err := s.either(caller).(core.Locker).Lock(t.Context(), mine, strconv.Itoa(caller), time.Hour)
		if err != nil {
			t.Errorf("Lock: %v", err)
		}
		for i, won := range took {
			if won {
				winners[(caller+i)%len(keys)].Add(1)
			}
		}
	})
	for i := range winners {
		if n := winners[i].Load(); n != 1 {
			t.Errorf("lock %d has %d winners", i, n)
		}
	}
}

func lockApartFromRecords(t *testing.T, s stores) {
	k := s.keys(2)
	s.set(t, record(k[0], "owner", time.Hour))
	expectLock(t, s.a, k, "owner", true, true)
	s.expect(t, k, "owner", "")
	unlock(t, s.a, k, "owner")
	s.expect(t, k, "owner", "")
}
