package core

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// A node is a flight as the graph of waiting loads sees it.
type node struct {
	done chan struct{}
	load atomic.Pointer[load] // nil until the tiers have been searched
}

func (n *node) finished() bool {
	select {
	case <-n.done:
		return true
	default:
		return false
	}
}

// waitsMu guards the graph of loads that wait for flights. There is one for the
// process, because a cycle can cross hubs. Only providers that miss take it.
var waitsMu sync.Mutex

// checkAncestors fails if l, which may be nil, is running on behalf of the very
// key that it is about to read.
func (l *load) checkAncestors(c *cache, id string) error {
	for a := l; a != nil && !a.ended.Load(); a = a.parent {
		if _, loading := a.keys[id]; loading && a.cache == c {
			path := []*load{l}
			for b := l; b != a; b = b.parent {
				path = append(path, b.parent)
			}
			slices.Reverse(path)
			return cycleError(path)
		}
	}
	return nil
}

// within reports whether l is running on behalf of one of c's providers.
func (l *load) within(c *cache) bool {
	for ; l != nil; l = l.parent {
		if l.cache == c {
			return true
		}
	}
	return false
}

// waitFor records that l is about to wait for a flight, unless that flight is
// waiting for l. That happens when two callers enter a cycle at different keys,
// where neither load is the other's ancestor.
func (l *load) waitFor(n *node) (unlink func(), err error) {
	waitsMu.Lock()
	defer waitsMu.Unlock()
	if path := pathTo(l, n, map[*load]bool{}); path != nil {
		slices.Reverse(path)
		return nil, cycleError(path)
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

func cycleError(path []*load) error {
	names := make([]string, 0, len(path)+1)
	for _, l := range path {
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
