package core_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/versioned"
)

// A ledger is a source whose rows only count up, and the times at which each
// count's invalidation returned.
type ledger struct {
	mu       sync.Mutex
	rows     [3]int
	returned []receipt
}

type receipt struct {
	row, count, process int
	at                  time.Time
	acknowledged        bool
}

// least returns the lowest count that a read which begins now may return.
func (l *ledger) least(row, process int, strict bool) (count int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range l.returned {
		if r.row == row && (r.process == process || r.acknowledged && (strict || time.Since(r.at) >= bound)) {
			count = max(count, r.count)
		}
	}
	return count
}

func TestPromiseHoldsUnderRandomWritesDelaysAndFaults(t *testing.T) {
	for seed := range uint64(25) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			inWorld(t, func(w *world) {
				var (
					l       ledger
					workers sync.WaitGroup
				)
				for n, edits := range [][]func(*core.Config){nil, nil, {noLocal}} {
					p := w.process(edits...)
					inner := p.derive("inner", func(_ context.Context, row int) (string, error) {
						l.mu.Lock()
						count := l.rows[row]
						l.mu.Unlock()
						time.Sleep(time.Duration(count*37%150) * time.Millisecond)
						return strconv.Itoa(count), nil
					}, with(versioned.Row[int]("row")))
					caches := []*core.Typed[int, string]{inner, p.derive("outer", inner.Get)}
					for worker := range uint64(4) {
						rng := rand.New(rand.NewPCG(seed, uint64(n)*4+worker))
						workers.Go(func() {
							for range 120 {
								l.step(w, rng, n, p, caches)
							}
						})
					}
				}
				workers.Wait()
			})
		})
	}
}

func (l *ledger) step(w *world, rng *rand.Rand, n int, p process, caches []*core.Typed[int, string]) {
	time.Sleep(time.Duration(rng.IntN(60)) * time.Millisecond)
	row := rng.IntN(len(l.rows))
	switch roll := rng.IntN(200); {
	case roll < 1:
		w.loseLog()
	case roll < 12:
		wire := []*wire{&p.toLog, &p.toData}[rng.IntN(2)]
		wire.cut.Store(rng.IntN(5) == 0)
		wire.silent.Store(rng.IntN(12) == 0)
		wire.latency.Store(int64([]time.Duration{0, 0, 7 * time.Millisecond, 2 * bound}[rng.IntN(4)]))
	case roll < 32:
		l.mu.Lock()
		l.rows[row]++
		count := l.rows[row]
		l.mu.Unlock()
		var err error
		if rng.IntN(2) == 0 {
			err = caches[0].Invalidate(acme, row)
		} else {
			err = p.Invalidate(nobody, fmt.Sprint("row:", row))
		}
		l.mu.Lock()
		l.returned = append(l.returned, receipt{row, count, n, time.Now(), err == nil})
		l.mu.Unlock()
	default:
		ctx, c, strict := acme, caches[rng.IntN(2)], rng.IntN(4) == 0
		if strict {
			ctx = core.Strict(ctx)
		}
		least := l.least(row, n, strict)
		r := lookup(ctx, c, row)
		if got, _ := strconv.Atoi(r.value); r.err != nil || got < least {
			w.Errorf("process %d, %s, strict %v: got %+v, want at least %d", n, c.Name(), strict, r, least)
		}
	}
}
