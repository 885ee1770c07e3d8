package core

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"
)

// While another process holds a load lock, the store is asked for its result
// after pauses that grow between these.
const (
	minLockPause = 2 * time.Millisecond
	maxLockPause = 50 * time.Millisecond
)

// A group is flights that are loaded together, under one timeout.
type group[K comparable, V any] struct {
	*job[K, V]
	ctx  context.Context // the provider's
	load *load
}

// loadGroup finishes the flights: from their stamps, from another process's
// load, or from the provider.
func (j *job[K, V]) loadGroup(flights []*flight[K, V]) {
	c := j.c
	l := c.newLoad(&j.demand, addressesOf(flights))
	l.urgency = &j.urgency
	defer l.ended.Store(true)
	for _, f := range flights {
		f.load.Store(l)
	}
	ctx, cancel := context.WithTimeout(&detached{c.hub.ctx, j.values}, c.loadTimeout)
	defer cancel()
	g := &group[K, V]{j, l.context(ctx), l}
	// The provider may ignore its context, so the waiters are released from here.
	defer context.AfterFunc(ctx, func() { g.giveUp(flights) })()

	if len(flights) == 1 {
		l.dependOn(c.keyTagsOf(flights[0].key))
	}
	rest := flights
	if c.hooks.stamp != nil {
		rest = g.checkStamps(rest)
	}
	if c.loadLock > 0 && c.shared && j.synced {
		rest = g.provideLocked(rest)
	}
	g.provide(rest)
	if ctx.Err() != nil {
		g.giveUp(flights)
	}
}

func addressesOf[K comparable, V any](flights []*flight[K, V]) []*address[K] {
	addresses := make([]*address[K], len(flights))
	for i, f := range flights {
		addresses[i] = &f.address
	}
	return addresses
}

func keysOf[K comparable](addresses []*address[K]) []K {
	keys := make([]K, len(addresses))
	for i, a := range addresses {
		keys[i] = a.key
	}
	return keys
}

// giveUp fails the flights that are still loading when the group's context ends.
func (g *group[K, V]) giveUp(flights []*flight[K, V]) {
	err := ErrClosed
	if !g.c.hub.closed.Load() {
		err = fmt.Errorf("freshet: cache %q: the load took longer than its LoadTimeout of %v: %w", g.c.name, g.c.loadTimeout, context.DeadlineExceeded)
	}
	for i, f := range flights {
		if !f.loaded.Load() {
			g.fail(flights[i:i+1], err)
		}
	}
}

// checkStamps takes each flight's stamp, and returns the flights for which no
// tier has an entry with it. The stamp is taken before the load: a change
// between the two then costs one load more, rather than going unseen.
func (g *group[K, V]) checkStamps(flights []*flight[K, V]) []*flight[K, V] {
	stamps, err := g.c.hooks.stamp(g.ctx, keysOf(addressesOf(flights)))
	var outdated []*flight[K, V]
	for i, f := range flights {
		stamp, err := pick(stamps, err, f.key)
		if err != nil {
			g.deliver(flights[i:i+1], []outcome[V]{{err: err}}, nil)
			continue
		}
		f.stamp, f.stamped = stamp, true
		if old := g.checkable(f); old != nil && old.entry.stamp == stamp {
			g.revalidate(f, old.entry, old.source)
		} else if old != nil && old.source == FromLocal {
			outdated = append(outdated, f)
		}
	}
	g.reuseStored(g.ctx, outdated)
	return unfinished(flights)
}

// provideLocked loads the keys whose locks it gets, and waits for the others to
// reach the store or for their locks to lapse. It returns the flights left over
// if the store fails.
func (g *group[K, V]) provideLocked(flights []*flight[K, V]) []*flight[K, V] {
	c, owner := g.c, rand.Text()
	locker := c.hub.cfg.Store.(Locker) // Define checked
	for pause := minLockPause; len(flights) > 0; pause = min(2*pause, maxLockPause) {
		var won []bool
		if c.hub.store.do(g.ctx, func(ctx context.Context) (err error) {
			won, err = locker.Lock(ctx, c.storeKeys(flights), owner, c.loadLock)
			return checkCount(err, "Locker.Lock", len(won), len(flights))
		}) != nil {
			break
		}
		var ours []*flight[K, V]
		for i, f := range flights {
			if won[i] {
				ours = append(ours, f)
			}
		}
		if len(ours) > 0 {
			g.provideAndUnlock(ours, locker, owner)
		}
		if flights = unfinished(flights); len(flights) == 0 || !sleep(g.ctx, pause) {
			break
		}
		g.reuseStored(g.ctx, flights)
		flights = unfinished(flights)
	}
	return flights
}

func (g *group[K, V]) provideAndUnlock(flights []*flight[K, V], locker Locker, owner string) {
	defer func() {
		// A lock that is not released expires.
		_ = g.c.hub.store.do(context.WithoutCancel(g.ctx), func(ctx context.Context) error {
			return locker.Unlock(ctx, g.c.storeKeys(flights), owner)
		})
	}()
	// The last holder may have finished between our look in the store and our lock.
	g.reuseStored(g.ctx, flights)
	g.provide(unfinished(flights))
}

func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}

// provide calls the provider for the flights, and finishes them.
func (g *group[K, V]) provide(flights []*flight[K, V]) {
	if len(flights) == 0 || g.ctx.Err() != nil {
		return
	}
	c := g.c
	release, err := acquire(g.ctx, c.slots, g.urgency.signal)
	if err != nil {
		return
	}
	var (
		old       *answer[K, V]
		stamp     string
		witnesses [][]func(V)
		outcomes  []outcome[V]
	)
	if c.conditional != nil {
		if old = g.checkable(flights[0]); old != nil {
			stamp = old.entry.stamp
		}
	}
	func() {
		defer release()
		for _, f := range flights {
			witnesses = append(witnesses, c.beforeWrite(g.ctx, f.key))
		}
		outcomes = c.call(g.ctx, addressesOf(flights), stamp)
	}()
	if c.conditional != nil {
		if old != nil && errors.Is(outcomes[0].err, ErrNotModified) {
			g.revalidate(flights[0], old.entry, old.source)
			return
		}
		flights[0].stamp, flights[0].stamped = outcomes[0].stamp, outcomes[0].stamp != ""
	}
	g.deliver(flights, outcomes, witnesses)
}

// An outcome is what the provider said of one key.
type outcome[V any] struct {
	value V
	stamp string
	err   error
}

// call makes one call to the provider. There is one address, unless it is a
// BatchProvider.
func (c *Typed[K, V]) call(ctx context.Context, addresses []*address[K], stamp string) []outcome[V] {
	outcomes, began := make([]outcome[V], len(addresses)), c.hub.clock.now()
	err := errors.New("freshet: the provider panicked")
	if observer := c.hub.cfg.Observer; observer != nil {
		var done func(error)
		ctx, done = observer.StartLoad(ctx, c.name, len(addresses))
		defer func() { done(err) }()
	}
	c.counts.loads.Add(1)
	switch first := &outcomes[0]; {
	case len(addresses) > 1:
		var values map[K]V
		values, err = c.batch.LoadMany(ctx, keysOf(addresses))
		for i, a := range addresses {
			outcomes[i].value, outcomes[i].err = pick(values, err, a.key)
		}
	case c.conditional != nil:
		first.value, first.stamp, err = c.conditional.LoadIfChanged(ctx, addresses[0].key, stamp)
		first.err = err
	default:
		first.value, err = c.provider.Load(ctx, addresses[0].key)
		first.err = err
	}
	c.counts.loadTime.Add(int64(c.hub.clock.now() - began))
	for i := range outcomes {
		if outcomes[i].err != nil {
			outcomes[i] = outcome[V]{err: outcomes[i].err}
		}
	}
	return outcomes
}

// deliver makes entries of the outcomes, keeps those that are worth it, and then
// finishes the flights, so that a read which follows finds what was kept.
func (g *group[K, V]) deliver(flights []*flight[K, V], outcomes []outcome[V], witnesses [][]func(V)) {
	if g.ctx.Err() != nil {
		return // the waiters have been told that it failed
	}
	c, found := g.c, g.load.findings()
	entries := make([]*entry[K, V], len(flights))
	var toShare []identified[K, V]
	for i, f := range flights {
		f.loaded.Store(true)
		e := g.entryOf(f, &outcomes[i], &found)
		entries[i] = e
		if e.failed() {
			c.counts.loadErrors.Add(1)
		} else if e.err == nil && !e.private && !e.stale {
			afterWrite(witnesses[i], e.value)
		}
		if c.keep(e) && g.synced && !e.timed {
			toShare = append(toShare, identified[K, V]{f.id, e})
		}
	}
	c.share(c.hub.ctx, toShare)
	for i, f := range flights {
		c.finish(f, entries[i], FromProvider)
	}
}

func (g *group[K, V]) entryOf(f *flight[K, V], got *outcome[V], found *findings) *entry[K, V] {
	c := g.c
	tags, lifetime, limit := c.keyTagsOf(f.key), c.planned(), found.limit
	switch {
	case got.err == nil:
		tags, lifetime = append(tags, c.valueTagsOf(f.key, got.value)...), c.lifetimeOf(f.key, got.value)
	case !errors.Is(got.err, ErrNotFound):
		limit = never
	case c.plan.NotFoundTTL > 0:
		lifetime = c.plan.NotFoundTTL
	}
	if found.hasLifetime && (got.err == nil || found.lifetime < lifetime) {
		lifetime = found.lifetime
	}
	x := extra{err: got.err, stamp: f.stamp, stamped: f.stamped, traits: found.traits}
	e := c.newEntry(&f.address, got.value, c.mergeTags(f.owner, found.tags, tags), &x, g.view, c.newLifespan(lifetime, min(g.start, found.asOf), limit))
	if c.validated {
		e.checked.set(g.start)
		e.schedule()
	}
	return e
}
