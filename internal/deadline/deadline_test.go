package deadline_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/internal/deadline"
)

const timeout = 256 * time.Second

var errLeft = errors.New("the caller left")

// Each way to watch a context returns its error, when it has one.
var watchers = map[string]func(context.Context) error{
	"Wait": func(ctx context.Context) error { return deadline.Wait(ctx, nil) },
	"Done": func(ctx context.Context) error {
		<-ctx.Done()
		return ctx.Err()
	},
	"Wait after Done": func(ctx context.Context) error {
		ctx.Done()
		return deadline.Wait(ctx, nil)
	},
	"Err": func(ctx context.Context) error {
		for ; ctx.Err() == nil; synctest.Wait() {
			time.Sleep(time.Second)
		}
		return ctx.Err()
	},
	"a child": func(ctx context.Context) error {
		child, cancel := context.WithCancel(ctx)
		defer cancel()
		return deadline.Wait(child, nil)
	},
}

func TestAContextEndsAtItsDeadlineOrWithItsParent(t *testing.T) {
	for name, watch := range watchers {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				source := deadline.NewSource(timeout)
				expect := func(parent context.Context, after time.Duration, cause error) {
					began, ctx := time.Now(), source.Start(parent)
					defer ctx.Release()
					if at, ok := ctx.Deadline(); !ok || at.Sub(began) != after {
						t.Errorf("the deadline is in %v, want %v", at.Sub(began), after)
					}
					err := watch(ctx)
					if took := time.Since(began); took != after || !errors.Is(err, context.DeadlineExceeded) || !errors.Is(context.Cause(ctx), cause) {
						t.Errorf("it ended after %v with %v for %v, want %v and %v", took, err, context.Cause(ctx), after, cause)
					}
				}
				expect(t.Context(), timeout, context.DeadlineExceeded)
				parent, cancel := context.WithTimeoutCause(t.Context(), time.Minute, errLeft)
				defer cancel()
				expect(parent, time.Minute, errLeft)
			})
		})
	}
}

func TestAContextIsNeverLateAndBarelyEarly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source, deadlines := deadline.NewSource(timeout), map[time.Time]bool{}
		for range 100 {
			at, _ := source.Start(t.Context()).Deadline()
			if left := time.Until(at); left > timeout || left < timeout-time.Second {
				t.Fatalf("a context has %v of its %v", left, timeout)
			}
			deadlines[at] = true
			time.Sleep(100 * time.Millisecond)
		}
		if len(deadlines) > 10 {
			t.Errorf("ten seconds took %d timers", len(deadlines))
		}
	})
}

func TestReleaseCancelsWhetherOrNotAnyoneWatched(t *testing.T) {
	type key struct{}
	for _, watched := range []bool{false, true} {
		ctx := deadline.NewSource(timeout).Start(context.WithValue(t.Context(), key{}, 7))
		if watched {
			ctx.Done()
		}
		if ctx.Err() != nil || ctx.Value(key{}) != 7 {
			t.Errorf("at first it has the error %v and the value %v", ctx.Err(), ctx.Value(key{}))
		}
		ctx.Release()
		if !errors.Is(ctx.Err(), context.Canceled) || ctx.Value(key{}) != 7 {
			t.Fatalf("released, it has the error %v and the value %v", ctx.Err(), ctx.Value(key{}))
		}
		<-ctx.Done()
	}
}
