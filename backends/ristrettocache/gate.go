package ristrettocache

import (
	"sync"
	"unsafe"
)

const laneBits = 7

// A gate is a read-write lock whose readers seldom share a cache line. It keeps
// calls out of Ristretto during its Close, which closes channels that even Get
// sends on.
type gate struct {
	lanes [1 << laneBits]struct {
		_ [128 - unsafe.Sizeof(sync.RWMutex{})]byte
		sync.RWMutex
	}
}

// enter takes a read lock, which the caller releases. The lane is chosen by the
// address of the goroutine's stack: chosen by key, a popular key's lane would pass
// from core to core.
func (g *gate) enter() *sync.RWMutex {
	const golden = 0x9e3779b97f4a7c15
	var onStack byte
	stack := uint64(uintptr(unsafe.Pointer(&onStack)))
	lane := &g.lanes[stack*golden>>(64-laneBits)].RWMutex
	lane.RLock()
	return lane
}

// alone runs f while nobody else has entered.
func (g *gate) alone(f func()) {
	for i := range g.lanes {
		g.lanes[i].Lock()
	}
	f()
	for i := range g.lanes {
		g.lanes[i].Unlock()
	}
}
