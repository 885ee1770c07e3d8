// Package graph is a normalized cache of GraphQL results. It stores each entity
// once, so an update shows in every query that holds it.
//
// A [Schema] prepares queries. A [Graph] stores their results: writers take
// turns, and readers work on immutable snapshots without a lock. A [Cache] keeps
// one graph for each scope on a hub, evicts what the hub's log invalidates, and
// saves graphs to the hub's backends.
package graph

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/freshet-go/freshet/strategies/graph/internal/persist"
)

// Options bound a graph. The zero value works. A payload, a result or a transaction
// that is over a limit fails with core.ErrTooLarge.
type Options struct {
	// MaxBytes bounds the estimated memory of the stored data. Past it, the graph
	// drops garbage and then the least recently used queries, down to three
	// quarters. Remembered results take at most as much again. The default is
	// 64 MiB.
	MaxBytes int64
	// MaxPayloadBytes bounds the JSON of one write, and of one read. The default
	// is 32 MiB.
	MaxPayloadBytes int
}

func (o Options) withDefaults() (Options, error) {
	if o.MaxBytes < 0 || o.MaxPayloadBytes < 0 {
		return o, fmt.Errorf("graph: Options %+v has a negative limit: use 0 for the default", o)
	}
	return Options{cmp.Or(o.MaxBytes, 64<<20), cmp.Or(o.MaxPayloadBytes, 32<<20)}, nil
}

// A Graph holds normalized results. It is safe for concurrent use, has no
// goroutines, and needs no closing.
type Graph struct {
	schema  *Schema
	options Options

	current   atomic.Pointer[Snapshot]
	results   boundedMap[*Query, *result]
	observers observers
	clock     atomic.Int64 // the latest stamp
	edited    atomic.Int64 // when something other than a query's response was last written

	mu         sync.Mutex // held by the writer
	serial     uint64     // numbers edits, records and snapshots
	evicted    int64      // a response that began before this may hold what was evicted
	layers     []*Layer
	dependents dependents // nil unless a Cache owns the graph
}

// New returns an empty graph that stands alone: only its own methods and the
// schema's TTLs evict from it. See [Define] for graphs that follow a hub.
func New(schema *Schema, options Options) (*Graph, error) {
	if schema == nil {
		return nil, errors.New("graph: the schema is nil: make one with NewSchema")
	}
	options, err := options.withDefaults()
	if err != nil {
		return nil, err
	}
	return newGraph(schema, options), nil
}

func newGraph(schema *Schema, options Options) *Graph {
	g := &Graph{schema: schema, options: options}
	g.results.limit = options.MaxBytes
	g.current.Store(&Snapshot{graph: g})
	return g
}

// Snapshot returns the graph as it is now, optimistic layers included.
func (g *Graph) Snapshot() *Snapshot { return g.current.Load() }

// Read is [Snapshot.Read] on the graph as it is now.
func (g *Graph) Read(q *Query) ([]byte, error) { return g.Snapshot().Read(q) }

// Write is [Tx.Write] in a transaction of its own.
func (g *Graph) Write(q *Query, data []byte) error {
	return g.Update(func(tx *Tx) error { return tx.Write(q, data) })
}

// Evict is [Tx.Evict] in a transaction of its own.
func (g *Graph) Evict(id ID) (found bool) {
	g.apply(func(tx *Tx) { found = tx.Evict(id) })
	return found
}

// Update runs fn in a transaction. If fn returns nil, all its changes appear at
// once; if it fails or panics, none does. The transaction does not see optimistic
// layers. Other writers wait, so fn must not write to g except through tx.
func (g *Graph) Update(fn func(tx *Tx) error) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	tx := g.begin(g.Snapshot().base)
	if err := tx.run(fn); err != nil {
		return err
	}
	g.commit(tx, g.layers)
	return nil
}

// apply is Update for a change that cannot fail.
func (g *Graph) apply(fn func(tx *Tx)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	tx := g.begin(g.Snapshot().base)
	fn(tx)
	g.commit(tx, g.layers)
}

func (g *Graph) begin(from state) *Tx {
	return &Tx{graph: g, state: from, edit: persist.Edit(g.nextSerial())}
}

func (g *Graph) nextSerial() uint64 {
	g.serial++
	return g.serial
}

// commit publishes tx with the given layers on top, and wakes the observers of
// whatever may differ.
func (g *Graph) commit(tx *Tx, layers []*Layer) {
	if tx.state.bytes > g.options.MaxBytes {
		tx.keepReachable(g.budget(), tx.changed)
	}
	prev := g.Snapshot()
	next := &Snapshot{graph: g, base: tx.state, generation: prev.generation}
	next.state, next.layered = g.replay(tx.state, layers)
	next.version = g.nextSerial()
	if tx.cause != causeRepair && len(tx.changed)+len(prev.layered)+len(next.layered) > 0 {
		next.generation++
	}
	if tx.cause == causeUser {
		g.edited.Store(g.stamp())
	}
	if tx.evicts {
		g.evicted = g.stamp()
	}
	if g.dependents != nil {
		g.dependents.update(&prev.base, &next.base, tx.changed)
	}
	g.layers = layers
	g.current.Store(next)
	g.observers.wake(tx.changed, prev.layered, next.layered)
}

// budget is the size that a graph over its bound shrinks to. The slack spreads
// the cost of a collection over many writes.
func (g *Graph) budget() int64 { return g.options.MaxBytes / 4 * 3 }

// stamp returns the time, made to rise with every call.
func (g *Graph) stamp() int64 {
	for {
		last := g.clock.Load()
		if t := max(now(), last+1); g.clock.CompareAndSwap(last, t) {
			return t
		}
	}
}

func now() int64 { return time.Now().UnixNano() }
