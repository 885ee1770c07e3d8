package core

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/freshet-go/freshet/internal/sizeof"
)

// An entry is the outcome of a load or a Set: a value or an error, with what is
// needed to judge it. Only its atomic fields change once it is shared.
type entry[K comparable, V any] struct {
	value V
	key   K
	meta
}

// meta is the part of an entry that does not depend on its types. What a hit
// reads comes first.
type meta struct {
	// proved is the latest view at which none of the entry's tags had changed.
	proved atomic.Pointer[view]
	// due is when a hit must next take the slow path.
	due atomicInstant
	*home
	*extra // never nil, and &plain if there is nothing in it

	expires atomicInstant
	loaded  instant // when the value arrived from its provider
	// asOf is a time before which the value reflects every recorded change, which
	// holds without the log.
	asOf    instant
	hash    uint64     // its key in the Local
	idHash  uint64     // the Key of its own tag
	found   packedTags // beyond its key, scope and declared tags
	memos   atomic.Pointer[memo]
	dropped atomic.Bool // by the Local; see front
}

// extra holds what most entries lack.
type extra struct {
	err error

	stamp   string
	stamped bool
	checked atomicInstant // when the last check of the stamp began

	limit      instant       // the latest that sliding may move expires
	stored     atomicInstant // expires, as the store has it
	refreshing atomic.Bool

	traits
}

// traits are what an entry inherits from the reads of its provider.
type traits struct {
	// timed means that it rests on something that tags do not follow, and so is
	// good only until it expires, here, and not for strict reads.
	timed bool
	// stale means that it was made from a stale answer.
	stale bool
	// private means that it is for the caller that started its load alone.
	private bool
}

var plain extra

type hasMeta interface{ header() *meta }

func (m *meta) header() *meta { return m }

// Size implements Item.
func (e *entry[K, V]) Size() int64 {
	return int64(unsafe.Sizeof(e.meta)) + sizeof.Of(e.key) + sizeof.Of(e.value) + int64(len(e.found)) + e.unshared()
}

// failed reports whether the entry holds an error other than "not found".
func (m *meta) failed() bool { return m.err != nil && !errors.Is(m.err, ErrNotFound) }

// deps appends the hashes of the entry's tags. It mirrors cache.tagsOf.
func (m *meta) deps(dst []hashedTag) []hashedTag {
	c := m.cache
	h := &c.hashed
	dst = append(dst, hashedTag{h.tagName, m.idHash, m.tenantHash})
	if m.tenantHash != 0 {
		dst = append(dst, hashedTag{h.tenant, m.tenantHash, 0})
	}
	if m.userHash != 0 {
		dst = append(dst, hashedTag{h.user, m.userHash, 0})
		if m.tenantHash != 0 {
			dst = append(dst, hashedTag{h.member, m.userHash, m.tenantHash})
		}
	}
	for _, tag := range h.declared {
		if c.family == "" {
			tag.tenant = m.tenantHash
		}
		dst = append(dst, tag)
	}
	for tag := range m.found.all {
		dst = append(dst, hashTag(tag))
	}
	return dst
}

// tagsOf returns all the tags of an entry: its key's, its scope's, the declared
// ones and those found while loading.
func (c *cache) tagsOf(o owner, id string, found packedTags) []Tag {
	tags := append(make([]Tag, 0, 5+len(c.declared)), c.keyTag(o, id))
	return c.ownTags(c.scopeNames.tags(tags, o), o, found)
}

// ownTags appends the tags that are stored with an entry, because a process
// with another definition of the cache could not tell them from its key.
func (c *cache) ownTags(dst []Tag, o owner, found packedTags) []Tag {
	tenant := optionalID(c.tagTenant(o))
	for _, tag := range c.declared {
		tag.Tenant = tenant
		dst = append(dst, tag)
	}
	return slices.AppendSeq(dst, found.all)
}

// undeclared packs those of the tags that o's entries do not have anyway.
func (c *cache) undeclared(o owner, tags []Tag) packedTags {
	tenant := optionalID(c.tagTenant(o))
	return packTags(slices.DeleteFunc(tags, func(t Tag) bool {
		return t.Tenant == tenant && slices.Contains(c.declared, Tag{Name: t.Name, Key: t.Key})
	}))
}

func (c *cache) keyTag(o owner, id string) Tag { return Tag{c.tagName, id, optionalID(o.tenant)} }

// judge reports whether the entry's tags have changed, as of view v or later,
// from what this process knows.
func (m *meta) judge(v *view) verdict {
	tick := m.proved.Load().tick
	if tick >= v.tick {
		return unchanged
	}
	var buf [8]hashedTag
	result := m.cache.hub.follower.table.sinceTick(tick, m.deps(buf[:0]))
	if result == unchanged {
		m.proved.Store(v)
	}
	return result
}

// An address is a key within its owner's part of a cache.
type address[K comparable] struct {
	key K
	owner
	hash uint64 // in the Local
	id   string // everywhere else; empty until identify
}

func hashKey[K comparable](key K, ownerHash uint64) uint64 {
	return maphash.Comparable(hashSeed, key) ^ ownerHash
}

// idSize is how many bytes of SHA-256 an id keeps.
const idSize = 24

// identify gives the address its id: a digest of the scope and the key, with
// each part's length, so that no two run together.
func (c *Typed[K, V]) identify(a *address[K]) error {
	if a.id != "" {
		return nil
	}
	var b []byte
	if len(a.tenant)+len(a.user) <= MaxKeyBytes {
		b = c.appendKey(appendTexts(make([]byte, 0, 64), c.family, a.tenant, a.user), a.key)
	}
	if b == nil || len(b) > MaxKeyBytes {
		return fmt.Errorf("%w: cache %q: the key and scope take more than the limit of %d bytes", ErrTooLarge, c.name, MaxKeyBytes)
	}
	sum := sha256.Sum256(b)
	var text [idSize / 3 * 4]byte
	base64.RawURLEncoding.Encode(text[:], sum[:idSize])
	a.id = string(text[:])
	return nil
}

// newEntry returns an entry that is fresh as of view v.
func (c *Typed[K, V]) newEntry(a *address[K], value V, found packedTags, x *extra, v *view, life lifespan) *entry[K, V] {
	e := &entry[K, V]{key: a.key, value: value}
	e.found = found
	e.home, e.extra, e.hash, e.idHash = c.homeOf(a.owner), &plain, a.hash, hashText(a.id)
	e.loaded, e.asOf = life.loaded, life.asOf
	e.proved.Store(v)
	e.expires.set(life.expires)
	if x.err != nil || x.traits != (traits{}) || c.validated || c.plan.Idle > 0 || c.plan.RefreshAhead > 0 {
		e.extra = &extra{err: x.err, stamp: x.stamp, stamped: x.stamped, limit: life.limit, traits: x.traits}
		e.checked.set(never)
		e.stored.set(life.expires)
	}
	e.schedule()
	return e
}

// localEntry returns the Local's entry for a key, in whatever state. Its hash
// may be another key's too.
func (c *Typed[K, V]) localEntry(key K, o owner, hash uint64) *entry[K, V] {
	if c.local == nil {
		return nil
	}
	item, _ := c.local.Get(hash)
	if e, ok := item.(*entry[K, V]); ok && e.cache == &c.cache && e.key == key && e.owner == o {
		return e
	}
	return nil
}

// result returns what a caller gets from the entry.
func (c *Typed[K, V]) result(e *entry[K, V]) (V, error) {
	if c.clone != nil && e.err == nil {
		return c.clone(e.value), nil
	}
	return e.value, e.err
}
