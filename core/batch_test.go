package core_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/ttl"
)

// A batchProbe is a cache with a batch provider, which has no negative keys.
type batchProbe struct {
	*core.Typed[int, string]
	calls [][]int
	after gate
	err   error
}

func (p process) batchProbe(edits ...func(*spec)) *batchProbe {
	c := &batchProbe{}
	c.Typed = p.define(spec{Name: "album", Scope: core.PerTenant, Provider: core.BatchFunc[int, string](
		func(_ context.Context, keys []int) (map[int]string, error) {
			c.calls = append(c.calls, keys)
			values, err := map[int]string{}, c.err
			for _, key := range keys {
				if key >= 0 && !errors.Is(err, errDown) {
					values[key] = p.w.current()
				}
			}
			c.after.pass()
			return values, err
		})}, edits...)
	return c
}

func (w *world) hasKeys(values map[int]string, keys ...int) {
	w.Helper()
	equal(w, "keys", fmt.Sprint(slices.Sorted(maps.Keys(values))), fmt.Sprint(keys))
}

func TestBatchMakesOneRoundTripPerTier(t *testing.T) {
	inWorld(t, func(w *world) {
		_, err := w.process().batchProbe().GetMany(acme, []int{1, 2})
		w.must(err)
		w.must(w.process().Invalidate(nobody, "unrelated")) // so that the entries are older than a new hub
		p := w.process()
		c := p.batchProbe()
		results, err := c.LookupMany(acme, []int{1, 2, 3, 4, 4, -1})
		w.must(err)
		equal(w, "results", len(results), 4)
		equal(w, "source of 2", results[2].Info.Source, core.FromStore)
		equal(w, "provider calls", fmt.Sprint(c.calls), "[[3 4 -1]]")
		equal(w, "reads and writes of the store", p.toData.calls.Load(), 2)
		equal(w, "questions to the log", p.asks.Load(), 1)
	})
}

func TestOverlappingBatchesShareTheirLoads(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.process().batchProbe()
		release := c.after.arm()
		done := make(chan map[int]string)
		for _, keys := range [][]int{{1, 2, 3}, {2, 3, 4}} {
			go func() {
				values, _ := c.GetMany(acme, keys)
				done <- values
			}()
			synctest.Wait()
		}
		release()
		equal(w, "values", len(<-done)+len(<-done), 6)
		equal(w, "provider calls", fmt.Sprint(c.calls), "[[1 2 3] [4]]")
	})
}

func TestOvertakenBatchKeepsOnlyItsUnchangedKeys(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.process().batchProbe()
		release := c.after.arm()
		go func() { _, _ = c.GetMany(acme, []int{1, 2}) }()
		synctest.Wait()
		w.write()
		w.must(c.Invalidate(acme, 1))
		release()
		w.reads(acme, c, "v2", core.FromProvider)
		w.is(lookup(acme, c, 2), "v1", core.FromLocal)
	})
}

func TestFailedBatchReturnsWhatIsCachedAndRemembersNoAbsence(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.process().batchProbe(with(ttl.NotFound(time.Hour)))
		_, err := c.GetMany(acme, []int{1, 2})
		w.must(err)
		c.err = errDown
		values, err := c.GetMany(acme, []int{1, 2, 3})
		w.mustFail(err, errDown, "key 3")
		w.hasKeys(values, 1, 2)
		c.err = nil
		w.is(lookup(acme, c, 3), "v1", core.FromProvider)
	})
}

func TestKeyErrorsFailOnlyTheirKeys(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.process().batchProbe()
		c.err = core.KeyErrors[int]{2: errCut}
		values, err := c.GetMany(acme, []int{1, 2, -1})
		w.hasKeys(values, 1)
		failed, _ := errors.AsType[core.KeyErrors[int]](err)
		equal(w, "failed keys", len(failed), 1)
		w.mustFail(failed[2], errCut)
	})
}

func TestBypassedBatchCallsTheProviderOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.process().batchProbe()
		for range 2 {
			values, err := c.GetMany(core.Bypass(acme), []int{1, 2, -1})
			w.must(err)
			w.hasKeys(values, 1, 2)
		}
		equal(w, "provider calls", fmt.Sprint(c.calls), "[[1 2 -1] [1 2 -1]]")
	})
}

func TestOversizeBatchIsRefused(t *testing.T) {
	inWorld(t, func(w *world) {
		_, err := w.process().batchProbe().GetMany(acme, make([]int, core.MaxBatch+1))
		w.mustFail(err, core.ErrTooLarge, "10000")
	})
}

func TestBatchProviderMayReadAKeyOfItsOwnBatch(t *testing.T) {
	inWorld(t, func(w *world) {
		var paths *core.Typed[int, string]
		paths = w.process().define(spec{Name: "path", Scope: core.PerTenant, Provider: core.BatchFunc[int, string](
			func(ctx context.Context, keys []int) (map[int]string, error) {
				values := map[int]string{0: "root"}
				for _, key := range slices.DeleteFunc(keys, func(key int) bool { return key == 0 }) {
					parent, err := paths.Get(ctx, max(key-1, -1)) // -1 is its own parent
					if err != nil {
						return nil, err
					}
					values[key] = fmt.Sprint(parent, "/", key)
				}
				return values, nil
			})})
		values, err := paths.GetMany(acme, []int{0, 1, 2})
		w.must(err)
		equal(w, "path", values[2], "root/1/2")
		w.mustFail(errOf(paths.GetMany(acme, []int{-1, -2})), core.ErrCycle, "path(-1) -> path(-1)")
	})
}

func TestKeysQueuedInABatchWaitForNeitherHungLoadsNorOtherCallers(t *testing.T) {
	inWorld(t, func(w *world) {
		hung := make(chan struct{})
		defer close(hung)
		c := w.process().derive("album", func(_ context.Context, key int) (string, error) {
			if key != 1 {
				<-hung
			}
			return "done", nil
		}, func(s *spec) { s.LoadTimeout = time.Second })
		keys := make([]int, 64)
		for i := range keys {
			keys[i] = len(keys) - i
		}
		began, failed := time.Now(), make(chan error)
		go func() { failed <- errOf(c.GetMany(acme, keys)) }()
		synctest.Wait()
		w.reads(acme, c, "done", 0)
		equal(w, "the other caller's wait", time.Since(began), 0)
		w.mustFail(<-failed, context.DeadlineExceeded, "63 keys")
		equal(w, "time for 63 timeouts, 16 at a time", time.Since(began), 4*time.Second)
	})
}
