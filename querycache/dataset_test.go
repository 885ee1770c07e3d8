package querycache_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/accessor"
	"github.com/freshet-go/freshet/querycache"
)

// tallyRunner counts batches, and fails them while err is set.
type tallyRunner struct {
	querycache.Runner
	batches int
	err     error
}

func (r *tallyRunner) RunBatch(ctx context.Context, reqs []request) ([]querycache.Result, error) {
	if r.batches++; r.err != nil {
		return nil, r.err
	}
	if core.ScopeOf(ctx) != (core.Scope{}) {
		return nil, errors.New("a caller's scope reached the batch")
	}
	return r.Runner.RunBatch(ctx, reqs)
}

func TestDataSetsLoadInOneBatchAndStayFresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := onSQLite(t)
		runner := &tallyRunner{Runner: f.cache(shopYAML)}
		sets, builds := querycache.NewDataSets(runner, querycache.DataSetOptions{MaxAge: time.Minute}), 0
		type invoice struct{ ID int }
		invoices := querycache.NewDataSet(sets, request{View: "invoices"}, accessor.ListBy(func(i invoice) int { return i.ID }))
		sales := querycache.NewDataSet(sets, chile, func(src accessor.Source[[]float64]) accessor.Scalar[[]float64] {
			builds++
			return accessor.NewScalar(src)
		})
		expect := func(ctx context.Context, count, batches int) {
			t.Helper()
			time.Sleep(time.Nanosecond) // the fake clock stands still otherwise
			got, err := invoices.Get(ctx)
			if synctest.Wait(); err != nil || got.Count() != count || runner.batches != batches {
				t.Fatalf("got %d invoices, %v, after %d batches; want %d after %d", got.Count(), err, runner.batches, count, batches)
			}
		}
		ctx := core.WithScope(t.Context(), core.Scope{Tenant: "a"})
		if err := sets.Load(ctx); err != nil {
			t.Fatal(err)
		}
		f.exec("delete from invoice where id = 6")
		expect(ctx, 6, 1)
		time.Sleep(30 * time.Second)
		expect(ctx, 6, 2) // and it confirms them in the background
		expect(ctx, 5, 2)

		f.exec("delete from invoice where id = 5")
		time.Sleep(time.Minute)
		expect(ctx, 4, 3)
		f.exec("delete from invoice where id = 4")
		expect(core.Strict(ctx), 3, 4)
		if total := must(sales.Get(ctx)).Value(); total[0] != 14.75 || builds != 1 {
			t.Errorf("got %v after %d builds", total, builds)
		}

		broken := querycache.NewDataSet(sets, request{Query: "nope"}, accessor.NewScalar[[]int])
		time.Sleep(time.Nanosecond)
		wantError(t, errOf(broken.Get(ctx)), `"nope"`)
		expect(ctx, 3, 5)

		runner.err = errors.New("no route")
		time.Sleep(time.Minute)
		wantError(t, errOf(invoices.Get(ctx)), "no route")
	})
}
