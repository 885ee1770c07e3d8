// Package health asks a hub's backends whether they answer. A hub's own breakers
// say nothing of a backend that no read has needed lately.
package health

import (
	"context"
	"sync"
	"time"

	"github.com/freshet-go/freshet/core"
)

// probeKey has the form of an entry's key, and is never written.
const probeKey = "freshet/health/probe"

// A Probe is the outcome of one read.
type Probe struct {
	Took time.Duration
	Err  error
}

// Check reads the hub's log and its store at once, each within the hub's Timeout.
// The store's Probe is zero if there is no store.
func Check(ctx context.Context, hub *core.Hub) (log, store Probe) {
	cfg := hub.Config()
	ctx, cancel := context.WithTimeout(ctx, cfg.Timeout)
	defer cancel()
	began := time.Now()
	var wg sync.WaitGroup
	if cfg.Store != nil {
		wg.Go(func() {
			_, err := cfg.Store.Get(ctx, []string{probeKey})
			store = Probe{time.Since(began), err}
		})
	}
	_, err := hub.Position(core.Strict(ctx))
	log = Probe{time.Since(began), err}
	wg.Wait()
	return log, store
}
