package core

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/freshet-go/freshet/internal/deadline"
)

const (
	// closeWait is how long Close waits for providers that ignore their context.
	closeWait = 5 * time.Second
	// maxBackground bounds the refreshes and renewals that run at once.
	maxBackground = 256
)

// A Hub joins a set of backends and keeps every cache defined on it fresh. A
// process normally has one. It is safe for concurrent use.
type Hub struct {
	cfg      Config
	clock    *clock
	ns       namespace
	log      Log           // cfg.Log, as this namespace sees it
	store    *guardedStore // nil if there is none
	follower *follower
	timeouts *deadline.Source // for each call to the store or the log
	packer   *packer
	proofs   proofs
	counts   hubCounters
	keeping  [64]sync.Mutex // by an entry's hash; see Typed.keep

	ctx        context.Context // ends when the hub closes
	cancel     context.CancelFunc
	closed     atomic.Bool
	work       sync.WaitGroup
	background atomic.Int32 // refreshes and renewals under way
	detach     []func(context.Context) error

	closing  sync.Once
	closeErr error

	mu     sync.RWMutex // guards caches, and orders spawn with closing
	caches map[string]*cache
}

// New returns a hub on the given backends. It does no I/O, so it succeeds while
// they are down. Close the hub to free it.
func New(cfg Config) (*Hub, error) {
	if err := cfg.complete(); err != nil {
		return nil, fmt.Errorf("freshet: %w", err)
	}
	private := cfg.Log == nil
	if private {
		cfg.Log = NewMemoryLog()
	}
	h := &Hub{cfg: cfg, clock: newClock(cfg.Clock), ns: namespaceOf(cfg.Namespace), log: cfg.Log, caches: map[string]*cache{}}
	h.ctx, h.cancel = context.WithCancel(context.Background())
	h.timeouts = deadline.NewSource(cfg.Timeout)
	h.proofs.ticks.limit = maxProofs
	if h.ns != "" {
		h.log = namespacedLog{cfg.Log, h.ns}
	}
	if cfg.Store != nil {
		h.store, h.packer = newGuardedStore(h), newPacker(cfg.CompressAbove, cfg.MaxValueBytes, cfg.MaxTags)
	}
	h.follower = newFollower(h, private)

	store, _ := cfg.Store.(Attacher)
	if store != nil {
		h.detach = append(h.detach, store.Attach(h))
	}
	if log, ok := cfg.Log.(Attacher); ok && !sameBackend(log, store) {
		h.detach = append(h.detach, log.Attach(h))
	}
	if sampler, ok := cfg.Local.(Sampler); ok {
		sampler.OnDrop(release)
	}
	if lister, ok := cfg.Local.(Lister); ok {
		h.spawn(func() { h.sweepEvery(sweepInterval, lister) })
	}
	return h, nil
}

// sameBackend compares two backends, whose types need not be comparable.
func sameBackend(a, b Attacher) (same bool) {
	defer func() { _ = recover() }()
	return a == b
}

// Config returns the hub's configuration, with its defaults filled in. Its Log is
// nil if the hub has a log of its own, which no one else may use.
func (h *Hub) Config() Config {
	cfg := h.cfg
	if h.follower.private {
		cfg.Log = nil
	}
	return cfg
}

// Close is [Hub.Shutdown] with a deadline of five seconds.
func (h *Hub) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), closeWait)
	defer cancel()
	return h.Shutdown(ctx)
}

// Shutdown cancels the loads under way, waits until they end or ctx does, makes
// a last try at recording queued invalidations, and closes the Local. Clients
// and pools that were given to backends stay open. After it, the hub and its
// caches return [ErrClosed]. Later calls return what the first did.
func (h *Hub) Shutdown(ctx context.Context) error {
	h.closing.Do(func() { h.closeErr = h.shutdown(ctx) })
	return h.closeErr
}

func (h *Hub) shutdown(ctx context.Context) error {
	h.mu.Lock()
	h.closed.Store(true)
	h.mu.Unlock()
	h.follower.stop()
	h.cancel()

	var errs []error
	if _, err := h.follower.append(ctx, h.follower.queued()); err != nil {
		errs = append(errs, fmt.Errorf("%w: queued invalidations were never recorded: %w", ErrLogUnavailable, err))
	}
	idle := make(chan struct{})
	go func() {
		h.work.Wait()
		close(idle)
	}()
	select {
	case <-idle:
	case <-ctx.Done():
		errs = append(errs, fmt.Errorf("freshet: closing with loads still running: %w", ctx.Err()))
	}
	for _, detach := range h.detach {
		errs = append(errs, detach(ctx))
	}
	if h.cfg.Local != nil {
		errs = append(errs, h.cfg.Local.Close())
	}
	return errors.Join(errs...)
}

// spawn runs fn in a goroutine that Shutdown waits for. It reports false, and
// runs nothing, if the hub is closed.
func (h *Hub) spawn(fn func()) bool {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if h.closed.Load() {
		return false
	}
	h.work.Go(fn)
	return true
}

// inBackground is spawn for work that may be skipped: it also reports false if
// too much such work is under way.
func (h *Hub) inBackground(fn func()) bool {
	if h.background.Add(1) <= maxBackground && h.spawn(func() {
		defer h.background.Add(-1)
		fn()
	}) {
		return true
	}
	h.background.Add(-1)
	return false
}

// checkCount turns a backend's answer of the wrong length into an error.
func checkCount(err error, method string, got, want int) error {
	if err == nil && got != want {
		return fmt.Errorf("freshet: %s returned %d answers for %d", method, got, want)
	}
	return err
}

// A throttle lets a recurring warning through once a second.
type throttle struct{ next atomic.Int64 }

func (t *throttle) warn(logger *slog.Logger, msg string, args ...any) {
	now, next := time.Now().UnixNano(), t.next.Load()
	if now >= next && t.next.CompareAndSwap(next, now+int64(time.Second)) {
		logger.Warn(msg, args...)
	}
}
