package graph_test

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/graph"
)

func TestNoStrictReadIsOlderThanAnAcknowledgedInvalidation(t *testing.T) {
	config := core.Config{Log: core.NewMemoryLog()}
	reader, writer := newProcess(t, config, graph.Spec{MaxScopes: 1}), newProcess(t, config, graph.Spec{})
	q := reader.query(`{album(id:1){id year}}`)
	var source, acknowledged atomic.Int64
	fetch := func(context.Context, *graph.Query) ([]byte, error) {
		data := fmt.Appendf(nil, `{"album":{"id":"1","year":%d}}`, source.Load())
		runtime.Gosched()
		return data, nil
	}
	var group sync.WaitGroup
	for worker := range 6 {
		p := reader.as(fmt.Sprint(worker % 2))
		group.Go(func() {
			for i := range 300 {
				var err error
				switch {
				case worker == 0:
					year := source.Add(1)
					err = writer.hub.Invalidate(writer.ctx, []string{"Album:1", "Album"}[i%2])
					acknowledged.Store(year)
				case i%20 == worker:
					err = p.Save(p.ctx)
				}
				least := acknowledged.Load()
				data := must(p.Get(p.ctx, q, fetch))
				var year int64
				must(fmt.Sscanf(string(data), `{"album":{"id":"1","year":%d}}`, &year))
				if err != nil || year < least {
					t.Errorf("read %d after %d was acknowledged, %v", year, least, err)
					return
				}
			}
		})
	}
	group.Wait()
}
