package graph

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/freshet-go/freshet/core"
)

// maxRefreshes is the number of fetches in a scope from which Refresh adds none.
const maxRefreshes = 256

// A Fetch runs q on the server, sending what [Query.MarshalJSON] gives, and
// returns the response's "data", or nil if that is null. If the response has errors,
// it returns an error, beside any data.
//
// A shared fetch's context has the values of the caller that started it, and ends
// when all its callers have left. It has no deadline, so a Fetch sets its own.
type Fetch func(ctx context.Context, q *Query) (data []byte, err error)

// A flight is a request on its way to a scope's graph.
type flight struct {
	began int64
	stale tagSet // what was invalidated since

	callers int
	cancel  context.CancelFunc
	done    chan struct{}
	data    []byte
	err     error
	fitted  bool // the graph did not refuse the response
}

// Get is [Cache.Read], and [Cache.Load] if that is incomplete or the log cannot
// be reached.
func (c *Cache) Get(ctx context.Context, q *Query, fetch Fetch) ([]byte, error) {
	data, err := c.Read(ctx, q)
	if isMiss(err) {
		return c.load(ctx, q, fetch, true)
	}
	if errors.Is(err, core.ErrLogUnavailable) {
		return fetchDirectly(ctx, q, fetch)
	}
	return data, err
}

// isMiss reports whether the server may have the answer that a read did not.
func isMiss(err error) bool {
	_, incomplete := errors.AsType[*IncompleteError](err)
	return incomplete || errors.Is(err, core.ErrTooLarge)
}

// Load fetches a query, stores the response, and returns the fields that q asks
// for, in bytes that the caller must not change. Callers of one scope share a
// fetch, unless something was invalidated or mutated since it began.
//
// What was invalidated during the fetch is returned but not stored. Neither is a
// response with errors, whose data is returned beside the error, nor one too
// large for the graph, nor any while the log cannot be reached.
func (c *Cache) Load(ctx context.Context, q *Query, fetch Fetch) ([]byte, error) {
	return c.load(ctx, q, fetch, false)
}

func (c *Cache) load(ctx context.Context, q *Query, fetch Fetch, unlessHeld bool) ([]byte, error) {
	s, err := c.pinFor(ctx, q, "query")
	if err != nil {
		return nil, err
	}
	defer c.unpin(s)
	if core.IsBypassed(ctx) {
		return fetchDirectly(ctx, q, fetch)
	}
	if err := s.catchUp(ctx); errors.Is(err, core.ErrLogUnavailable) {
		return fetchDirectly(ctx, q, fetch)
	} else if err != nil {
		return nil, err
	}
	s.bequeath(ctx, q, never)

	s.mu.Lock()
	if unlessHeld {
		// The fetch that this caller would have joined may just have landed.
		if data, err := s.read(ctx, q); err == nil {
			s.mu.Unlock()
			return data, nil
		}
	}
	f := s.join(ctx, q, fetch, causeResponse)
	s.mu.Unlock()
	data, err := s.await(ctx, q, f)
	if err == nil && f.fitted && q.key.allPages {
		if joined, err := s.read(ctx, q); err == nil {
			return joined, nil
		}
	}
	return data, err
}

// Refresh starts a [Cache.Load] and does not wait for it. The fetch outlives ctx,
// and its error goes to the hub's logger. Refresh does nothing while the log
// cannot be reached or the scope has 256 fetches under way.
func (c *Cache) Refresh(ctx context.Context, q *Query, fetch Fetch) error {
	s, err := c.pinFor(ctx, q, "query")
	if err != nil {
		return err
	}
	defer c.unpin(s)
	if err := s.catchUp(ctx); errors.Is(err, core.ErrLogUnavailable) || core.IsBypassed(ctx) {
		return nil
	} else if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.flights) < maxRefreshes {
		s.join(ctx, q, func(ctx context.Context, q *Query) ([]byte, error) {
			data, err := fetch(ctx, q)
			if err != nil && !errors.Is(err, context.Canceled) {
				c.hub.Config().Logger.WarnContext(ctx, "graph: a refresh failed", "cache", c.spec.Name, "error", err)
			}
			return data, err
		}, causeResponse)
	}
	return nil
}

// pinFor is pin for an operation that must be of the given kind.
func (c *Cache) pinFor(ctx context.Context, q *Query, operation string) (*scope, error) {
	if q.schema != c.spec.Schema {
		return nil, errForeignQuery
	}
	if got := q.Kind(); got != operation {
		return nil, fmt.Errorf("graph: got a %s where a %s is needed", cmp.Or(got, "fragment"), operation)
	}
	return c.pin(ctx)
}

// fetchDirectly leaves the graph out. Inside a provider, nothing is known about
// the answer's freshness, so what is made of it is not cached either.
func fetchDirectly(ctx context.Context, q *Query, fetch Fetch) ([]byte, error) {
	core.Withhold(ctx)
	return q.answer(fetch(ctx, q))
}

// answer turns what a Fetch returned into what its caller gets.
func (q *Query) answer(data []byte, err error) ([]byte, error) {
	if err != nil && len(data) == 0 {
		return nil, err
	}
	data, misfit := q.project(data)
	return data, cmp.Or(err, misfit)
}

// join returns a fetch of q that is as good as a new one. The caller holds s.mu,
// and has caught up.
func (s *scope) join(ctx context.Context, q *Query, fetch Fetch, why cause) *flight {
	f := s.shared[q.key]
	if f == nil || !f.stale.empty() || f.began < s.graph.edited.Load() {
		f = s.takeOff(ctx)
		s.shared[q.key] = f
		ctx, f.cancel = context.WithCancel(context.WithoutCancel(ctx))
		go s.fly(ctx, f, q, fetch, why)
	}
	f.callers++
	return f
}

// takeOff registers a flight, before its request is sent. Every change that the
// graph applies from now on is noted in it, and those that the graph has not
// applied when it lands will evict from the graph. So a response read before an
// invalidation cannot be written after it and stay.
func (s *scope) takeOff(ctx context.Context) *flight {
	f := &flight{began: s.graph.stamp(), done: make(chan struct{})}
	if core.IsBypassed(ctx) {
		f.stale.add(core.Tag{}) // what it brings may never be committed
	}
	s.flights[f] = true
	return f
}

func (s *scope) fly(ctx context.Context, f *flight, q *Query, fetch Fetch, why cause) {
	defer close(f.done)
	defer f.cancel()
	landed := false
	defer func() {
		if cause := recover(); !landed {
			f.data, f.err = nil, &core.PanicError{Cause: fmt.Errorf("graph: the fetch did not return: %v", cause), Stack: debug.Stack()}
			s.mu.Lock()
			defer s.mu.Unlock()
			s.forget(q, f)
		}
	}()
	data, err := fetch(ctx, q)
	f.data, f.err = q.answer(data, err)
	s.land(f, q, data, why)
	landed = true
}

func (s *scope) land(f *flight, q *Query, data []byte, why cause) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.forget(q, f) || f.err != nil {
		return
	}
	err := s.graph.Update(func(tx *Tx) error {
		tx.cause = why
		if f.began < s.graph.evicted {
			return nil // it may hold what was evicted or collected since
		}
		return tx.write(q, data, origin{time: f.began, stale: f.stale})
	})
	if err != nil && !errors.Is(err, core.ErrTooLarge) {
		f.data, f.err = nil, err
	}
	f.fitted = err == nil
}

// forget unregisters a flight, and reports whether it was still registered.
func (s *scope) forget(q *Query, f *flight) bool {
	if s.shared[q.key] == f {
		delete(s.shared, q.key)
	}
	registered := s.flights[f]
	delete(s.flights, f)
	return registered
}

func (s *scope) await(ctx context.Context, q *Query, f *flight) ([]byte, error) {
	select {
	case <-f.done:
		return f.data, f.err
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if f.callers--; f.callers == 0 {
		s.forget(q, f)
		f.cancel()
	}
	return nil, ctx.Err()
}
