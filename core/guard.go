package core

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sony/gobreaker/v2"
)

const (
	// tripAfter is how many failures in a row open the breaker. One timeout does.
	tripAfter = 3
	// probeAfter is how long the breaker stays open before each probe.
	probeAfter = 250 * time.Millisecond
)

var errStoreDown = errors.New("freshet: the store is unavailable")

// A guardedStore is a Store behind a timeout and a circuit breaker. While the
// breaker is open calls fail at once, and the store is probed in the background,
// so that no reader waits to find out whether it is back.
type guardedStore struct {
	hub      *Hub
	breaker  *gobreaker.TwoStepCircuitBreaker[struct{}]
	open     atomic.Bool
	trips    atomic.Uint64
	shaky    atomic.Bool // the last call that the breaker was told of failed
	warnings throttle

	telling  sync.Mutex // held while the breaker is told of a call
	timedOut bool       // that call did
}

func newGuardedStore(h *Hub) *guardedStore {
	g := &guardedStore{hub: h}
	g.breaker = gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
		Timeout:     probeAfter / 2,
		ReadyToTrip: func(c gobreaker.Counts) bool { return g.timedOut || c.ConsecutiveFailures >= tripAfter },
		OnStateChange: func(_ string, from, to gobreaker.State) {
			g.open.Store(to != gobreaker.StateClosed)
			if from == gobreaker.StateClosed {
				g.trips.Add(1)
				h.cfg.Logger.Warn("freshet: the store is unavailable; reads skip it")
				h.spawn(g.probe)
			} else if to == gobreaker.StateClosed {
				h.cfg.Logger.Info("freshet: the store is available again")
			}
		},
	})
	return g
}

// do runs one call to the store.
func (g *guardedStore) do(ctx context.Context, call func(context.Context) error) error {
	trips := g.trips.Load()
	if g.open.Load() {
		return errStoreDown
	}
	return g.try(ctx, trips, call)
}

// try makes a call that began after so many trips of the breaker.
func (g *guardedStore) try(ctx context.Context, trips uint64, call func(context.Context) error) error {
	callCtx := g.hub.timeouts.Start(ctx)
	defer callCtx.Release()
	err := call(callCtx)
	switch {
	case err == nil && !g.shaky.Load():
		return nil // no news to the breaker, whose lock every call would share
	case err != nil && ctx.Err() != nil:
		return err // the caller left
	case err != nil:
		g.hub.counts.storeErrors.Add(1)
		g.warnings.warn(g.hub.cfg.Logger, "freshet: a call to the store failed", "error", err)
	}
	g.telling.Lock()
	defer g.telling.Unlock()
	if g.trips.Load() != trips {
		return err // it speaks of an outage that is known
	}
	if done, refused := g.breaker.Allow(); refused == nil {
		g.timedOut = err != nil && callCtx.Err() != nil
		g.shaky.Store(err != nil)
		done(err)
	}
	return err
}

// probe tries the store until it answers.
func (g *guardedStore) probe() {
	for sleep(g.hub.ctx, probeAfter) && g.try(g.hub.ctx, g.trips.Load(), func(ctx context.Context) error {
		_, err := g.hub.cfg.Store.Get(ctx, []string{"_/_/probe"})
		return err
	}) != nil {
	}
}

func (g *guardedStore) get(ctx context.Context, keys []string) (values [][]byte, err error) {
	err = g.do(ctx, func(ctx context.Context) error {
		values, err = g.hub.cfg.Store.Get(ctx, keys)
		return checkCount(err, "Store.Get", len(values), len(keys))
	})
	return values, err
}

func (g *guardedStore) set(ctx context.Context, records []Record) error {
	return g.do(ctx, func(ctx context.Context) error { return g.hub.cfg.Store.Set(ctx, records) })
}
