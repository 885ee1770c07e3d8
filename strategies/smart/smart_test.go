package smart_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/smart"
)

// A source holds one number, which is also its stamp.
type source struct {
	version, checks, loads atomic.Int64
	// afterCheck and afterLoad, if set, run once the source has been read.
	afterCheck, afterLoad func()
}

func (s *source) stamp(context.Context, string) (string, error) {
	s.checks.Add(1)
	return strconv.FormatInt(s.read(s.afterCheck), 10), nil
}

func (s *source) Load(context.Context, string) (int64, error) {
	s.loads.Add(1)
	return s.read(s.afterLoad), nil
}

func (s *source) read(after func()) int64 {
	if after != nil {
		defer after()
	}
	return s.version.Load()
}

func newHub(t *testing.T) *core.Hub {
	hub, err := core.New(core.Config{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { hub.Close() })
	return hub
}

func define[V any](t *testing.T, provider core.Provider[string, V], strategies ...core.Strategy) *core.Typed[string, V] {
	cache, err := core.Define(newHub(t), core.Spec[string, V]{Name: "test", Scope: core.Global, Provider: provider, Strategies: strategies})
	if err != nil {
		t.Fatal(err)
	}
	return cache
}

func expect[V comparable](ctx context.Context, t *testing.T, cache *core.Typed[string, V], want V) {
	t.Helper()
	if got, err := cache.Get(ctx, "k"); err != nil || got != want {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

func (s *source) expectCounts(t *testing.T, checks, loads int64) {
	t.Helper()
	if s.checks.Load() != checks || s.loads.Load() != loads {
		t.Errorf("%d checks and %d loads, want %d and %d", s.checks.Load(), s.loads.Load(), checks, loads)
	}
}

func TestTheProviderRunsOnlyWhenTheStampDiffers(t *testing.T) {
	s := &source{}
	cache := define(t, s, smart.Validate(s.stamp))
	expect(t.Context(), t, cache, 0)
	expect(t.Context(), t, cache, 0)
	s.expectCounts(t, 2, 1)
	s.version.Add(1)
	expect(t.Context(), t, cache, 1)
	s.expectCounts(t, 3, 2)
}

func TestAChangeDuringALoadIsNotMissed(t *testing.T) {
	s := &source{}
	s.afterLoad = func() { s.version.Store(1) }
	cache := define(t, s, smart.Validate(s.stamp))
	expect(t.Context(), t, cache, 0)
	expect(t.Context(), t, cache, 1)
}

func TestReadersShareACheckButNeverOneThatBeganBeforeThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &source{}
		cache := define(t, s, smart.Validate(s.stamp))
		expect(t.Context(), t, cache, 0)
		gate := make(chan struct{})
		s.afterCheck = func() { <-gate }
		go expect(t.Context(), t, cache, 0)
		synctest.Wait()
		s.version.Add(1)
		for range 20 {
			go expect(t.Context(), t, cache, 1)
		}
		synctest.Wait()
		for range 2 {
			gate <- struct{}{}
			synctest.Wait()
		}
		close(gate)
		s.expectCounts(t, 3, 2)
	})
}

func TestEverySpacesChecksExceptForStrictReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &source{}
		cache := define(t, s, smart.Validate(s.stamp), smart.Every(time.Hour), smart.Every(time.Minute))
		expect(t.Context(), t, cache, 0)
		s.version.Add(1)
		time.Sleep(50 * time.Second)
		expect(t.Context(), t, cache, 0)
		time.Sleep(10 * time.Second)
		expect(t.Context(), t, cache, 1)
		s.version.Add(1)
		expect(core.Strict(t.Context()), t, cache, 2)
		s.expectCounts(t, 3, 3)
	})
}

func TestOneKeysValidatorFailsThatKeyAlone(t *testing.T) {
	zeros := core.BatchFunc[string, int](func(context.Context, []string) (map[string]int, error) { return map[string]int{"fine": 0}, nil })
	cache := define(t, zeros, smart.Validate(func(_ context.Context, key string) (string, error) {
		switch key {
		case "fails":
			return "", errors.New("no answer")
		case "panics":
			panic("boom")
		case "absent":
			return "", core.ErrNotFound
		}
		return "1", nil
	}))
	values, err := cache.GetMany(t.Context(), []string{"fine", "fails", "panics", "absent"})
	failed, _ := errors.AsType[core.KeyErrors[string]](err)
	_, panicked := errors.AsType[*core.PanicError](failed["panics"])
	if _, ok := values["fine"]; !ok || len(values) != 1 || len(failed) != 2 || failed["fails"] == nil || !panicked {
		t.Errorf("got %v, %v", values, err)
	}
}

func TestMistakesFailInDefine(t *testing.T) {
	for want, strategy := range map[string]core.Strategy{
		"must be positive": smart.Every(0),
		"is nil":           smart.Validate[string](nil),
		"int":              smart.Validate(func(context.Context, int) (string, error) { return "", nil }),
	} {
		_, err := core.Define(newHub(t), core.Spec[string, int64]{Name: "test", Scope: core.Global, Provider: &source{}, Strategies: []core.Strategy{strategy}})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
