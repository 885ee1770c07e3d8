package coalesce_test

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/freshet-go/freshet/internal/coalesce"
)

func TestCallersBehindABusyLaneShareBatchesUpToTheLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := make(chan struct{})
		var sizes []int
		q := coalesce.New(1, 6, func(_ context.Context, questions []int) ([]int, error) {
			<-gate
			sizes = append(sizes, len(questions))
			return questions, nil
		})
		for i := range 6 {
			go func() {
				want := []int{i, i + 100}
				if got, err := q.Do(t.Context(), want); err != nil || !slices.Equal(got, want) {
					t.Errorf("Do(%v) = %v, %v", want, got, err)
				}
			}()
			synctest.Wait()
		}
		close(gate)
		synctest.Wait()
		if want := []int{2, 6, 4}; !slices.Equal(sizes, want) {
			t.Errorf("batch sizes = %v, want %v", sizes, want)
		}
	})
}

func TestABatchEndsOnlyWhenItsLastCallerLeaves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sending atomic.Int64
		q := coalesce.New(1, 10, func(ctx context.Context, _ []int) ([]int, error) {
			sending.Add(1)
			<-ctx.Done()
			sending.Add(-1)
			return nil, ctx.Err()
		})
		var cancels []context.CancelFunc
		for range 3 {
			ctx, cancel := context.WithCancel(t.Context())
			cancels = append(cancels, cancel)
			go func() {
				if _, err := q.Do(ctx, []int{1}); !errors.Is(err, context.Canceled) || ctx.Err() == nil {
					t.Errorf("Do returned %v while its context said %v", err, ctx.Err())
				}
			}()
			synctest.Wait()
		}
		for i, want := range []int64{1, 1, 0} {
			cancels[i]()
			synctest.Wait()
			if sending.Load() != want {
				t.Errorf("after %d callers left, %d batches are in flight, want %d", i+1, sending.Load(), want)
			}
		}
	})
}

func TestAWrongNumberOfAnswersIsAnError(t *testing.T) {
	q := coalesce.New(1, 10, func(context.Context, []int) ([]int, error) { return nil, nil })
	if _, err := q.Do(t.Context(), []int{1}); err == nil {
		t.Error("Do succeeded with no answer")
	}
}

func TestABatchThatWasLeftHoldsUpNoOtherAndAddsNoLane(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gates := []chan struct{}{make(chan struct{}), make(chan struct{}), make(chan struct{})}
		var sent atomic.Int64
		q := coalesce.New(1, 1, func(_ context.Context, questions []int) ([]int, error) {
			sent.Add(1)
			<-gates[questions[0]]
			return questions, nil
		})
		first, leave := context.WithCancel(t.Context())
		defer leave()
		for i, ctx := range []context.Context{first, t.Context(), t.Context()} {
			go func() {
				if _, err := q.Do(ctx, []int{i}); (err != nil) != (i == 0) {
					t.Errorf("call %d returned %v", i, err)
				}
			}()
			synctest.Wait()
		}
		expect := func(after string, want int64) {
			if synctest.Wait(); sent.Load() != want {
				t.Errorf("after %s, %d batches were sent, want %d", after, sent.Load(), want)
			}
		}
		leave()
		expect("the first was left", 2)
		close(gates[0])
		expect("it ended", 2)
		close(gates[1])
		expect("the second ended", 3)
		close(gates[2])
		synctest.Wait()
	})
}
