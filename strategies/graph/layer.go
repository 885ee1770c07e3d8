package graph

import (
	"fmt"
	"slices"
)

const maxLayers = 256

// A Layer is an optimistic update: readers and observers see it, but it lies on
// top of the graph and can be taken off again, whatever was written since.
type Layer struct {
	graph *Graph
	fn    func(*Tx) error
}

// Optimistic puts a layer with fn's changes on top of the graph and of earlier
// layers. It fails, and adds none, if fn fails or 256 layers are in place.
//
// fn runs again each time what lies under it changes, so it must be quick and do
// nothing but use tx. A layer shows nothing for as long as fn then fails.
func (g *Graph) Optimistic(fn func(tx *Tx) error) (*Layer, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.layers) == maxLayers {
		return nil, fmt.Errorf("graph: %d optimistic layers are in place: commit or roll back each one", maxLayers)
	}
	prev := g.Snapshot()
	tx := g.begin(prev.state)
	if err := tx.run(fn); err != nil {
		return nil, err
	}
	layer := &Layer{g, fn}
	g.layers = append(g.layers, layer)
	next := *prev
	next.state, next.layered, next.version = tx.state, slices.Concat(prev.layered, tx.changed), g.nextSerial()
	g.current.Store(&next)
	g.observers.wake(tx.changed)
	return layer, nil
}

// Rollback takes the layer off. It does nothing if the layer is off already.
func (l *Layer) Rollback() {
	g := l.graph
	g.mu.Lock()
	defer g.mu.Unlock()
	if slices.Contains(g.layers, l) {
		l.takeOff(g.begin(g.Snapshot().base))
	}
}

func (l *Layer) takeOff(tx *Tx) {
	others := slices.DeleteFunc(slices.Clone(l.graph.layers), func(other *Layer) bool { return other == l })
	l.graph.commit(tx, others)
}

// Commit takes the layer off and runs fn as [Graph.Update] does, in one step, so
// nobody sees the old data between the guess and the real result. If fn fails,
// the layer is taken off all the same.
func (l *Layer) Commit(fn func(tx *Tx) error) error {
	g := l.graph
	g.mu.Lock()
	defer g.mu.Unlock()
	base := g.Snapshot().base
	tx := g.begin(base)
	err := tx.run(fn)
	if err != nil {
		tx = g.begin(base)
	}
	l.takeOff(tx)
	return err
}

// replay returns base with the layers on top, and what they change.
func (g *Graph) replay(base state, layers []*Layer) (top state, changed []ID) {
	top = base
	for _, layer := range layers {
		if tx := g.begin(top); tx.run(layer.fn) == nil {
			top, changed = tx.state, append(changed, tx.changed...)
		}
	}
	return top, changed
}
