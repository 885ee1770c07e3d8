package core

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// A node is a flight as the graph of waiting loads sees it.
type node struct {
	done    chan struct{}
	load    atomic.Pointer[load] // nil until the tiers have been searched
	urgency *urgency             // its job's
}

func (n *node) finished() bool { return isClosed(n.done) }

// An urgency lets a job's loads pass their cache's cap, because a provider that
// holds a place under some cap is waiting for them, and may hold the last.
type urgency struct {
	once sync.Once
	ch   chan struct{}
}

// signal returns a channel that is closed once the job is urgent.
func (u *urgency) signal() chan struct{} {
	u.once.Do(func() { u.ch = make(chan struct{}) })
	return u.ch
}

// press makes urgent the flight, and all that it waits for. It needs waitsMu.
func (n *node) press(seen map[*node]bool) {
	if seen[n] {
		return
	}
	seen[n] = true
	if ch := n.urgency.signal(); !isClosed(ch) {
		close(ch)
	}
	if l := n.load.Load(); l != nil {
		for next := range l.waits {
			next.press(seen)
		}
	}
}

// errInBatch reports a cycle that passes through a batch. It may be none between
// keys, so the key is loaded by itself.
var errInBatch = errors.New("a batch waits for one of its own keys")

// waitsMu guards the graph of loads that wait for flights. There is one for the
// process, because a cycle can cross hubs. Only providers that miss take it.
var waitsMu sync.Mutex

// checkAncestors fails if l, which may be nil, is running on behalf of the very
// key that it is about to read.
func (l *load) checkAncestors(c *cache, id string) error {
	var path []*load
	for a := l; a != nil && !a.ended.Load(); a = a.parent {
		path = append(path, a)
		if _, loading := a.keys[id]; loading && a.cache == c {
			if len(a.keys) > 1 {
				return errInBatch
			}
			return cycleError(path)
		}
	}
	return nil
}

// waitFor records that l is about to wait for a flight, unless that flight is
// waiting for l. That happens when two callers enter a cycle at different keys,
// where neither load is the other's ancestor.
func (l *load) waitFor(n *node) (unlink func(), err error) {
	waitsMu.Lock()
	defer waitsMu.Unlock()
	if path := pathTo(l, n, map[*load]bool{}); path != nil {
		if slices.ContainsFunc(path, func(l *load) bool { return len(l.keys) > 1 }) {
			return nil, errInBatch
		}
		return nil, cycleError(path)
	}
	if l.urgency != nil && (l.cache.slots != nil || isClosed(l.urgency.signal())) {
		n.press(map[*node]bool{})
	}
	if l.waits == nil {
		l.waits = map[*node]int{}
	}
	l.waits[n]++
	return func() {
		waitsMu.Lock()
		defer waitsMu.Unlock()
		if l.waits[n]--; l.waits[n] == 0 {
			delete(l.waits, n)
		}
	}, nil
}

// pathTo returns the loads through which n waits for target, target first.
func pathTo(target *load, n *node, seen map[*load]bool) []*load {
	l := n.load.Load()
	if l == nil || n.finished() || seen[l] {
		return nil
	}
	if l == target {
		return []*load{l}
	}
	seen[l] = true
	for next := range l.waits {
		if path := pathTo(target, next, seen); path != nil {
			return append(path, l)
		}
	}
	return nil
}

// cycleError names the loads of a cycle, which are given innermost first.
func cycleError(path []*load) error {
	names := make([]string, 0, len(path)+1)
	for _, l := range slices.Backward(path) {
		name := fmt.Sprintf("%s(%d keys)", l.cache.name, len(l.keys))
		if len(l.keys) == 1 {
			for _, key := range l.keys {
				name = fmt.Sprintf("%s(%.64v)", l.cache.name, fmt.Sprint(key))
			}
		}
		names = append(names, name)
	}
	return fmt.Errorf("%w: %s", ErrCycle, strings.Join(append(names, names[0]), " -> "))
}
