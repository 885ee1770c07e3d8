package lrucache_test

import (
	"fmt"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/backends/lrucache"
)

func expectKeys(t *testing.T, m *lrucache.Map[string, int], keys ...string) {
	t.Helper()
	if m.Len() != len(keys) {
		t.Errorf("Len is %d, want %d", m.Len(), len(keys))
	}
	for _, key := range keys {
		if !m.Has(key) {
			t.Errorf("%q is gone", key)
		}
	}
}

func TestMapHolds500EntriesByDefault(t *testing.T) {
	m := lrucache.NewMap[int, int](lrucache.MapOptions{})
	for i := range 500 {
		m.Set(i, i)
	}
	m.Get(0)
	m.Has(1)
	m.Set(499, 0)
	m.Set(500, 0)
	if m.Len() != 500 || !m.Has(0) || m.Has(1) || !m.Has(2) {
		t.Errorf("Len %d; has 0, 1, 2: %t, %t, %t", m.Len(), m.Has(0), m.Has(1), m.Has(2))
	}
}

func TestMapSlidesByAMinuteOnGetOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := lrucache.NewMap[string, int](lrucache.MapOptions{})
		m.Set("read", 0)
		m.Set("checked", 0)
		time.Sleep(time.Minute - 1)
		m.Get("read")
		expectKeys(t, m, "read", "checked")
		time.Sleep(time.Nanosecond)
		expectKeys(t, m, "read")
		time.Sleep(time.Minute - 1)
		if _, ok := m.Get("read"); ok {
			t.Error("an entry outlived a minute unread")
		}
	})
}

func TestMapFixedAndPerEntryLifetimes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := lrucache.NewMap[string, int](lrucache.MapOptions{TTL: time.Hour, Fixed: true})
		time.Sleep(time.Second)
		m.Set("hour", 0)
		m.SetFor("brief", 0, time.Millisecond)
		m.SetFor("forever", 0, math.MaxInt64)
		m.Set("none", 0)
		m.SetFor("none", 0, 0)
		expectKeys(t, m, "hour", "brief", "forever")
		time.Sleep(30 * time.Minute)
		m.Get("hour")
		expectKeys(t, m, "hour", "forever")
		time.Sleep(30 * time.Minute)
		expectKeys(t, m, "forever")
	})
}

func TestMapDeleteAndClear(t *testing.T) {
	m := lrucache.NewMap[string, int](lrucache.MapOptions{})
	m.Set("a", 1)
	m.Set("b", 2)
	if first, second := m.Delete("a"), m.Delete("a"); !first || second {
		t.Errorf("two Deletes returned %t and %t", first, second)
	}
	expectKeys(t, m, "b")
	m.Clear()
	m.Set("c", 3)
	expectKeys(t, m, "c")
}

func TestMapDoesNotFillWithNaNs(t *testing.T) {
	m := lrucache.NewMap[float64, int](lrucache.MapOptions{MaxEntries: 2})
	for range 10 {
		m.Set(math.NaN(), 0)
	}
	if m.Len() != 0 {
		t.Errorf("Len is %d", m.Len())
	}
}

func TestMapNamesANegativeOption(t *testing.T) {
	defer func() {
		if r := fmt.Sprint(recover()); !strings.Contains(r, "MaxEntries -1") {
			t.Errorf("got %s", r)
		}
	}()
	lrucache.NewMap[int, int](lrucache.MapOptions{MaxEntries: -1})
}

func TestMemoizeCallsOnceForEachArgument(t *testing.T) {
	var calls atomic.Int32
	var fib func(int) int64
	fib = lrucache.Memoize(func(n int) int64 {
		calls.Add(1)
		if n < 2 {
			return int64(n)
		}
		return fib(n-1) + fib(n-2)
	}, lrucache.MapOptions{})
	var wg sync.WaitGroup
	for range 20 {
		wg.Go(func() {
			if got := fib(80); got != 23416728348467685 {
				t.Errorf("got %d", got)
			}
		})
	}
	wg.Wait()
	if calls.Load() != 81 {
		t.Errorf("%d calls, want 81", calls.Load())
	}
}

func TestMemoizeForgetsAPanic(t *testing.T) {
	calls := 0
	f := lrucache.Memoize(func(int) int {
		if calls++; calls == 1 {
			panic("once")
		}
		return 7
	}, lrucache.MapOptions{})
	func() {
		defer func() { _ = recover() }()
		f(0)
	}()
	if got := f(0); got != 7 {
		t.Errorf("got %d", got)
	}
}
