package core

import "context"

// reuse finishes the flights for which a tier has an entry that will do.
func (j *job[K, V]) reuse(ctx context.Context, flights []*flight[K, V]) {
	if j.synced && !awaitSets(ctx, flights) {
		return
	}
	if j.c.local != nil && !j.refresh {
		j.reuseLocal(ctx, flights)
		flights = unfinished(flights)
	}
	// A held entry only needs its stamp checked. The store can wait until that fails.
	if j.c.validated {
		var bare []*flight[K, V]
		for _, f := range flights {
			if j.checkable(f) == nil {
				bare = append(bare, f)
			}
		}
		flights = bare
	}
	j.reuseStored(ctx, flights)
}

func awaitSets[K comparable, V any](ctx context.Context, flights []*flight[K, V]) bool {
	for _, f := range flights {
		for _, set := range f.sets {
			select {
			case <-set:
			case <-ctx.Done():
				return false
			}
		}
	}
	return true
}

// reuseLocal looks in the Local once more. Another flight may have filled it
// since the read looked, or its entry may be older than the table of changes.
func (j *job[K, V]) reuseLocal(ctx context.Context, flights []*flight[K, V]) {
	var (
		claims     []claim
		candidates []candidate[K, V]
	)
	for _, f := range flights {
		e := j.c.localEntry(f.key, f.owner, f.hash)
		if e == nil || e.expires.get().add(j.c.stale.For) <= j.now {
			continue
		}
		if result := e.judge(j.view); result == unchanged {
			j.offer(f, e, FromLocal)
		} else if result == unknown && j.synced {
			claims = append(claims, claim{view: e.proved.Load(), of: &e.meta, id: f.id})
			candidates = append(candidates, candidate[K, V]{f, e})
		}
	}
	for _, proved := range j.prove(ctx, claims, candidates) {
		proved.entry.proved.Store(j.view)
		j.offer(proved.flight, proved.entry, FromLocal)
	}
}

// reuseStored looks in the store, which is trusted only beside the log.
func (j *job[K, V]) reuseStored(ctx context.Context, flights []*flight[K, V]) {
	c := j.c
	if !c.shared || !j.synced || len(flights) == 0 {
		return
	}
	keys := c.storeKeys(flights)
	values, err := c.hub.store.get(ctx, keys)
	if err != nil {
		return
	}
	var (
		claims     = make([]claim, 0, 1) // on the stack, for a read of one key
		candidates = make([]candidate[K, V], 0, 1)
		renew      []identified[K, V]
	)
	for i, f := range flights {
		if e, cursor := c.decode(&f.address, keys[i], values[i], &j.demand); e != nil {
			claims = append(claims, claim{cursor: cursor, of: &e.meta, id: f.id})
			candidates = append(candidates, candidate[K, V]{f, e})
		}
	}
	for _, proved := range j.prove(ctx, claims, candidates) {
		f, e := proved.flight, proved.entry
		if c.plan.Idle > 0 && j.live(&e.meta) && e.slide(j.now) {
			renew = append(renew, identified[K, V]{f.id, e})
		}
		j.offer(f, e, FromStore)
	}
	c.share(ctx, renew)
}

// A candidate is an entry that may answer a flight.
type candidate[K comparable, V any] struct {
	flight *flight[K, V]
	entry  *entry[K, V]
}

// prove returns the candidates whose claims hold.
func (j *job[K, V]) prove(ctx context.Context, claims []claim, candidates []candidate[K, V]) []candidate[K, V] {
	if len(claims) == 0 {
		return nil
	}
	verdicts, err := j.c.hub.prove(ctx, j.view, claims)
	if err != nil && ctx.Err() == nil {
		j.c.warn("freshet: the log could not vouch for an entry", err)
	}
	proved := candidates[:0]
	for i, result := range verdicts {
		if result == unchanged {
			proved = append(proved, candidates[i])
		}
	}
	return proved
}

// offer finishes the flight with an entry whose tags are unchanged, if it will
// do. Otherwise the flight holds on to it.
func (j *job[K, V]) offer(f *flight[K, V], e *entry[K, V], source Source) {
	switch {
	case j.refresh && j.now >= e.refreshAt():
	case j.metBy(&e.meta):
		j.adopt(f, e, source)
	case f.stamped && e.stamped && f.stamp == e.stamp && j.live(&e.meta):
		j.revalidate(f, e, source)
	default:
		if old := f.held.Load(); old == nil || e.loaded >= old.entry.loaded || !j.live(&old.entry.meta) {
			f.held.Store(&answer[K, V]{entry: e, source: source})
		}
	}
}

// checkable returns the flight's held entry, if only its stamp is in doubt.
func (j *job[K, V]) checkable(f *flight[K, V]) *answer[K, V] {
	if old := f.held.Load(); old != nil && old.entry.stamped && j.live(&old.entry.meta) {
		return old
	}
	return nil
}

// revalidate finishes the flight with an entry whose stamp is still current.
func (j *job[K, V]) revalidate(f *flight[K, V], e *entry[K, V], source Source) {
	e.checked.raise(j.start)
	e.schedule()
	j.c.counts.revalidations.Add(1)
	j.adopt(f, e, source)
}

func (j *job[K, V]) adopt(f *flight[K, V], e *entry[K, V], source Source) {
	if source == FromStore && j.c.local != nil {
		j.c.keep(e)
	}
	j.c.finish(f, e, source)
}

// keep puts an entry in the Local, if there is one, and reports true, unless the
// entry could serve no later read. Keeping such an entry would be safe, but might
// displace a newer one; so might one that was judged before the newer one came.
func (c *Typed[K, V]) keep(e *entry[K, V]) bool {
	if e.stale || e.private || e.failed() || e.err != nil && c.plan.NotFoundTTL == 0 || e.expires.get() <= c.hub.clock.now() {
		return false
	}
	mu := &c.hub.keeping[e.hash%uint64(len(c.hub.keeping))]
	mu.Lock()
	defer mu.Unlock()
	if e.judge(c.hub.follower.view.Load()) == changed {
		return false
	}
	if c.local != nil {
		c.local.Set(e.hash, e)
	}
	return true
}

func (c *cache) warn(msg string, err error) {
	c.warnings.warn(c.hub.cfg.Logger, msg, "cache", c.name, "error", err)
}
