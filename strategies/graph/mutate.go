package graph

import (
	"cmp"
	"context"
	"errors"

	"github.com/freshet-go/freshet/core"
)

// Effects are what a mutation does to a graph beyond the entities in its result.
type Effects struct {
	// Optimistic is the expected outcome, shown as a layer until the server
	// answers: see [Graph.Optimistic].
	Optimistic func(tx *Tx) error
	// Update runs if the mutation succeeds, with its result, in the transaction
	// that stores it. It is the place to evict what was deleted, or a list that
	// has grown. It must not use the Cache. If it fails, the result is stored all
	// the same, without Update's changes, and its error is returned. Like the result,
	// its writes evict instead of storing what was invalidated during the mutation.
	Update func(tx *Tx, data []byte) error
}

// Mutate runs a mutation, stores the entities in its result, and returns the
// fields that q asks for. If the response has errors too, a null in it evicts its
// field instead of being stored. A result that cannot be stored empties the graph.
// Under [core.Bypass] the result may yet be rolled back, so all its fields evict.
//
// It changes only this process's graph for the context's scope. Other graphs
// learn of the change when the server, a trigger or the caller invalidates a tag.
func (c *Cache) Mutate(ctx context.Context, q *Query, fetch Fetch, effects Effects) ([]byte, error) {
	s, err := c.pinFor(ctx, q, "mutation")
	if err != nil {
		return nil, err
	}
	defer c.unpin(s)
	// A graph that lags behind the log can still be written: it evicts later.
	if err := s.catchUp(ctx); err != nil && !errors.Is(err, core.ErrLogUnavailable) {
		return nil, err
	}
	commit := s.graph.Update
	if effects.Optimistic != nil {
		layer, err := s.graph.Optimistic(effects.Optimistic)
		if err != nil {
			return nil, err
		}
		defer layer.Rollback()
		commit = layer.Commit
	}
	s.mu.Lock()
	f := s.takeOff(ctx)
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.forget(q, f)
	}()

	data, failure := fetch(ctx, q)
	answer, failure := q.answer(data, failure)

	s.mu.Lock()
	defer s.mu.Unlock()
	var updateErr error
	err = commit(func(tx *Tx) error {
		if len(data) == 0 {
			return nil
		}
		// Where the result leaves a hole, a slower response would put the old value.
		tx.evicts = failure != nil || !f.stale.empty()
		tx.stale = f.stale
		err := tx.write(q, data, origin{time: s.graph.stamp(), failed: failure != nil, stale: f.stale})
		if err != nil {
			// Something changed on the server, and there is no telling what.
			tx.Clear()
		}
		if errors.Is(err, core.ErrTooLarge) {
			err = nil
		}
		if failure = cmp.Or(failure, err); failure == nil && effects.Update != nil {
			updateErr = tx.attempt(func() error { return effects.Update(tx, answer) })
		}
		return nil
	})
	return answer, cmp.Or(failure, updateErr, err)
}
