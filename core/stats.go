package core

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"
)

// CacheStats counts one cache's work since it was defined. Every key read is
// one of LocalHits, StoreHits and Misses, unless its caller gave up waiting.
type CacheStats struct {
	Name   string
	Scope  ScopeKind
	Family string

	LocalHits uint64
	StoreHits uint64
	// Misses counts reads that a provider answered, its failures included.
	Misses uint64
	// StaleAnswers counts reads answered with a value marked stale.
	StaleAnswers uint64

	// Loads counts calls to the provider, and LoadTime is their total time.
	Loads    uint64
	LoadTime time.Duration
	// LoadErrors counts keys whose load failed, other than with ErrNotFound.
	LoadErrors uint64
	// Revalidations counts entries that a validator found current.
	Revalidations uint64
	// BadEntries counts stored entries that could not be read, and values that
	// could not be stored.
	BadEntries uint64

	// HitTime is the total time of about all hits, scaled up from a sample of the
	// local ones. MissTime is that of all misses.
	HitTime  time.Duration
	MissTime time.Duration
}

// Stats describes a hub. Counts run from its creation.
type Stats struct {
	// Caches is ordered by name.
	Caches []CacheStats

	// Invalidations counts the tags that this hub recorded, Changes those that
	// it read from the log, and Gaps the times that it lost track of them.
	Invalidations uint64
	Changes       uint64
	Gaps          uint64
	// Pending is the number of changes queued for a log that is down.
	Pending int
	// LogLag is the time since the last successful read of the log began. It
	// grows while the hub is idle, and is zero before the first read.
	LogLag time.Duration

	// LogDown and StoreDown report an open circuit breaker.
	LogDown     bool
	StoreDown   bool
	LogErrors   uint64
	StoreErrors uint64
	// Evictions is the Local's count, if it is an [EvictionCounter].
	Evictions uint64
}

// Stats returns the hub's figures. It does no I/O.
func (h *Hub) Stats() Stats {
	f := h.follower
	s := Stats{
		Invalidations: h.counts.invalidations.Load(),
		Changes:       h.counts.changes.Load(),
		Gaps:          h.counts.gaps.Load(),
		Pending:       len(f.queued()),
		LogDown:       f.down.Load(),
		StoreDown:     h.store != nil && h.store.open.Load(),
		LogErrors:     h.counts.logErrors.Load(),
		StoreErrors:   h.counts.storeErrors.Load(),
	}
	if last := f.lastGood.get(); last != never {
		s.LogLag = time.Duration(max(h.clock.now()-last, 0))
	}
	if local, ok := h.cfg.Local.(EvictionCounter); ok {
		s.Evictions = local.Evictions()
	}
	h.mu.RLock()
	for _, c := range h.caches {
		s.Caches = append(s.Caches, c.stats())
	}
	h.mu.RUnlock()
	slices.SortFunc(s.Caches, func(a, b CacheStats) int { return cmp.Compare(a.Name, b.Name) })
	return s
}

// Stats returns the cache's figures.
func (c *Typed[K, V]) Stats() CacheStats { return c.stats() }

func (c *cache) stats() CacheStats {
	n := c.counts
	return CacheStats{
		Name: c.name, Scope: c.kind, Family: c.family,
		LocalHits: n.localHits.sum(), StoreHits: n.storeHits.Load(), Misses: n.misses.Load(),
		StaleAnswers: n.stale.Load(),
		Loads:        n.loads.Load(), LoadTime: time.Duration(n.loadTime.Load()), LoadErrors: n.loadErrors.Load(),
		Revalidations: n.revalidations.Load(), BadEntries: n.badEntries.Load(),
		HitTime: time.Duration(n.hitTime.Load()), MissTime: time.Duration(n.missTime.Load()),
	}
}

type hubCounters struct {
	invalidations, changes, gaps, logErrors, storeErrors atomic.Uint64
}

type cacheCounters struct {
	localHits                        stripes
	storeHits, misses, stale         atomic.Uint64
	loads, loadErrors, revalidations atomic.Uint64
	badEntries                       atomic.Uint64
	loadTime, hitTime, missTime      atomic.Int64
}

// countAnswer counts a read that took the slow path.
func (c *cache) countAnswer(source Source, stale bool, took instant) {
	n := c.counts
	switch source {
	case FromLocal:
		n.localHits.stripe().n.Add(1)
		n.hitTime.Add(int64(took))
	case FromStore:
		n.storeHits.Add(1)
		n.hitTime.Add(int64(took))
	default:
		n.misses.Add(1)
		n.missTime.Add(int64(took))
	}
	if stale {
		n.stale.Add(1)
	}
}
