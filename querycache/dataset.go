package querycache

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/accessor"
)

// DataSetOptions configure [DataSets]. The zero value works.
type DataSetOptions struct {
	// MaxAge is the longest that a data set is used after it was last confirmed. If
	// it is not positive, it is 5 seconds.
	MaxAge time.Duration
}

// DataSets are results that a process keeps in memory for all its callers, and
// confirms together in one batch. Their requests run with no scope.
//
// Reads in the second half of MaxAge confirm them in the background. After a longer
// pause, and for a strict read, the reader waits. DataSets are safe for concurrent
// use, and need no closing.
type DataSets struct {
	runner Runner
	states *renewed[[]dataState]

	mu       sync.Mutex
	declared []declaration
}

type declaration struct {
	request Request
	build   func(*Rows) (any, error)
}

// A dataState is one data set as it was last confirmed.
type dataState struct {
	stamp string
	view  any
	err   error
}

// NewDataSets returns an empty group of data sets, to be loaded from a runner.
func NewDataSets(runner Runner, opts DataSetOptions) *DataSets {
	s := &DataSets{runner: runner}
	s.states = newRenewed(cmp.Or(max(opts.MaxAge, 0), 5*time.Second), s.confirm)
	return s
}

// Load confirms every data set now, and returns the errors of those that failed.
// Call it at start, after they are declared.
func (s *DataSets) Load(ctx context.Context) error {
	states, err := s.states.since(ctx, time.Now())
	for _, state := range states {
		err = errors.Join(err, state.err)
	}
	return err
}

func (s *DataSets) confirm(caller context.Context, old []dataState) ([]dataState, error) {
	s.mu.Lock()
	declared := slices.Clone(s.declared)
	s.mu.Unlock()
	reqs := make([]Request, len(declared))
	for i, d := range declared {
		reqs[i] = d.request
	}
	// All callers share the result, so nothing of this one's context may shape it.
	ctx, cancel := context.WithCancel(core.Strict(context.Background()))
	defer cancel()
	defer context.AfterFunc(caller, cancel)()
	results, err := s.runner.RunBatch(ctx, reqs)
	if err != nil {
		return nil, cmp.Or(caller.Err(), err)
	}
	states := make([]dataState, len(results))
	for i, result := range results {
		switch state := &states[i]; {
		case result.Err != nil:
			state.err = result.Err
		case i < len(old) && old[i].stamp == result.Stamp:
			*state = old[i]
		default:
			state.stamp = result.Stamp
			state.view, state.err = declared[i].build(result.Rows)
		}
	}
	return states, nil
}

// A DataSet gives the view of one of [DataSets].
type DataSet[A any] struct {
	sets  *DataSets
	index int
}

// NewDataSet adds a data set. Its rows are scanned into Es (see [Scan]), and build makes
// their view, as with [accessor.ListBy], once each time that they change.
func NewDataSet[E, A any](sets *DataSets, req Request, build func(accessor.Source[[]E]) A) *DataSet[A] {
	sets.mu.Lock()
	defer sets.mu.Unlock()
	sets.declared = append(sets.declared, declaration{req, func(rows *Rows) (any, error) {
		elements, err := Scan[E](rows)
		if err != nil {
			return nil, req.blame(err)
		}
		return build(accessor.Of(elements)), nil
	}})
	return &DataSet[A]{sets, len(sets.declared) - 1}
}

// Get returns the view. If the data set is too old and cannot be confirmed, it
// returns the reason. In a provider it calls [core.ExpireIn] with MaxAge.
func (d *DataSet[A]) Get(ctx context.Context) (view A, err error) {
	states, err := d.sets.states.current(ctx)
	if err == nil && d.index >= len(states) { // it was declared after the last batch
		states, err = d.sets.states.since(ctx, time.Now())
	}
	if err != nil {
		return view, err
	}
	core.ExpireIn(ctx, d.sets.states.maxAge)
	view, _ = states[d.index].view.(A)
	return view, states[d.index].err
}
