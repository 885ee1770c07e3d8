package core

import (
	"hash/maphash"
	"sync"
)

// A home is what the entries of one owner in one cache have in common.
type home struct {
	owner
	cache                *cache
	tenantHash, userHash uint64 // as tags spell them
}

const (
	// A cache remembers the homes of its last recentHomes to twice that many new
	// owners, if their names take at most homeBytes.
	recentHomes = 1 << 13
	homeBytes   = 256
)

// homes let an owner's entries share one home. With one each they would take
// half as much memory again, and a hit would wait for one more cache line.
type homes struct {
	mu     sync.RWMutex
	recent generations[*home]
}

// unshared returns the size of names that are too long to remember, and so are
// each entry's own.
func (o owner) unshared() int64 {
	if size := len(o.tenant) + len(o.user); size > homeBytes {
		return int64(size)
	}
	return 0
}

// homeOf returns a home for o, and mostly one that other entries already have.
func (c *cache) homeOf(o owner) *home {
	key := maphash.Comparable(hashSeed, o)
	c.homes.mu.RLock()
	h, ok := c.homes.recent.get(key)
	c.homes.mu.RUnlock()
	if ok && h.owner == o {
		return h
	}
	h = &home{o, c, hashText(optionalID(o.tenant)), hashText(optionalID(o.user))}
	if h.unshared() == 0 {
		c.homes.mu.Lock()
		defer c.homes.mu.Unlock()
		c.homes.recent.put(key, h)
	}
	return h
}

// forgetHomes frees the homes of owners that have no entry left.
func (h *Hub) forgetHomes() {
	h.mu.RLock()
	defer h.mu.RUnlock()
	for _, c := range h.caches {
		c.homes.mu.Lock()
		c.homes.recent.clear()
		c.homes.mu.Unlock()
	}
}
