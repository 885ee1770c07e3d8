package main

import (
	"errors"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/freshet-go/freshet/internal/testenv"
)

// callers returns a side in which n goroutines call op over and over. Each
// counts i up from a start of its own. The time per operation is the elapsed
// time over all their operations, and an error from op ends the row.
func callers(t testenv.T, name string, n int, op func(i int) error) side {
	var runs int
	return side{name: name, run: func(d time.Duration) sample {
		var (
			stop          atomic.Bool
			ops           atomic.Int64
			wg            sync.WaitGroup
			errs          = make([]error, n)
			before, after runtime.MemStats
		)
		runs++
		runtime.ReadMemStats(&before)
		began := time.Now()
		timer := time.AfterFunc(d, func() { stop.Store(true) })
		defer timer.Stop()
		for caller := range n {
			wg.Go(func() {
				first := (runs*n + caller) * 10_000_019
				i := first
				for ; i == first || !stop.Load(); i++ {
					if err := op(i); err != nil {
						errs[caller] = err
						stop.Store(true)
					}
				}
				ops.Add(int64(i - first))
			})
		}
		wg.Wait()
		elapsed := time.Since(began)
		runtime.ReadMemStats(&after)
		check(t, errors.Join(errs...))
		total := float64(ops.Load())
		allocs := math.Round(float64(after.Mallocs-before.Mallocs)/total*1000) / 1000
		return sample{nsPerOp: float64(elapsed) / total, figures: map[string]float64{"allocs": allocs}}
	}}
}

// aside marks a side as shown for orientation only.
func aside(s side) side {
	s.aside = true
	return s
}
