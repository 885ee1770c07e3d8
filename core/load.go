package core

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// A load gathers what one call to a provider depends on. It travels in the
// provider's context, which the provider may share between goroutines.
type load struct {
	cache  *cache
	owner  owner
	parent *load          // the load whose provider started this one
	keys   map[string]any // what it loads, by id
	need   instant        // the demand that its reads must meet
	strict bool
	ended  atomic.Bool

	urgency *urgency      // its job's; nil if it bypasses the cache
	waits   map[*node]int // the flights that it waits for; guarded by waitsMu

	mu    sync.Mutex
	tags  tagSet
	found findings // but for its tags
}

// findings are what a load's entries take from it.
type findings struct {
	tags        []Tag
	limit, asOf instant
	lifetime    time.Duration
	hasLifetime bool
	traits
}

func (c *Typed[K, V]) newLoad(d *demand, addresses []*address[K]) *load {
	l := &load{
		cache: &c.cache, owner: addresses[0].owner, parent: d.parent, need: d.need, strict: d.strict,
		keys:  make(map[string]any, len(addresses)),
		tags:  tagSet{limit: c.hub.cfg.MaxTags},
		found: findings{limit: forever, asOf: forever},
	}
	for _, a := range addresses {
		l.keys[a.id] = a.key
	}
	return l
}

// context returns the provider's context. Of the caller's scopes it has only
// what the cache declared: a provider that could see more might put one caller's
// data in an entry that others read.
func (l *load) context(ctx context.Context) context.Context {
	caller := stateOf(ctx)
	s := l.cache.narrow(ctx, l.owner)
	s.special, s.load, s.bypass, s.tx = true, l, caller.bypass, caller.tx
	return s
}

// narrow returns a child of ctx whose whole state is the owner's scope.
func (c *cache) narrow(ctx context.Context, o owner) *state {
	s := &state{Context: ctx}
	s.setScope(Scope{Tenant: o.tenant, User: o.user, Family: c.family})
	return s
}

// DependOn adds tags to the entries that the calling provider is loading, so
// that invalidating any of them makes those entries stale. It may be called
// before or after the data is read. Outside a provider it does nothing.
func DependOn(ctx context.Context, tags ...string) { dependOn(ctx, tags, DependencyTag) }

// DependOnAnyRow is [DependOn] for a value that may hold any row of the domains,
// so that invalidating one row, such as "album:3", makes it stale too.
func DependOnAnyRow(ctx context.Context, domains ...string) { dependOn(ctx, domains, ChangeTag) }

func dependOn(ctx context.Context, tags []string, parse func(tag, tenant string) Tag) {
	s := stateOf(ctx)
	l := s.activeLoad()
	if l == nil {
		return
	}
	tenant := l.cache.tagTenant(l.owner)
	if s.scope.Tenant != tenant {
		// The provider is reading as some other tenant, so any tenant's change counts.
		tenant = ""
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, tag := range tags {
		l.tags.add(parse(tag, tenant))
	}
}

// ExpireIn sets the lifetime of the entries that the calling provider is
// loading, in place of the one that their strategies give. Of several calls the
// shortest holds, and zero or less keeps them out of the cache. They still end
// with any entry that the provider read. Outside a provider it does nothing.
func ExpireIn(ctx context.Context, lifetime time.Duration) {
	if l := stateOf(ctx).activeLoad(); l != nil {
		l.update(func(f *findings) {
			if !f.hasLifetime || lifetime < f.lifetime {
				f.lifetime, f.hasLifetime = lifetime, true
			}
		})
	}
}

// Withhold makes what the calling provider returns private to the caller that
// started the load: it is not cached, nor is anything derived from it, and each
// caller that joined the load runs its own. Outside a provider it does nothing.
func Withhold(ctx context.Context) {
	if l := stateOf(ctx).activeLoad(); l != nil {
		l.withhold()
	}
}

func (l *load) update(change func(*findings)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change(&l.found)
}

func (l *load) withhold() { l.update(func(f *findings) { f.private = true }) }

// spoil notes that a read by the provider failed. Whatever the provider makes of
// that is not cached.
func (l *load) spoil() { l.update(func(f *findings) { f.limit = never }) }

func (l *load) dependOn(tags []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tags.addText(tags, l.cache.tagTenant(l.owner))
}

// inherit passes on to the load what a read by its provider rests on. It takes
// no cursor: the entry was just proved fresh at a view no older than the load's.
func (l *load) inherit(d *demand, m *meta, id string, stale bool) {
	inner := m.cache
	until, timed := min(m.expires.get(), m.checkedUntil()), m.timed || inner.validated
	asOf := d.confirmedAt(m)
	var tags []Tag
	if inner.hub == l.cache.hub {
		tags = inner.tagsOf(m.owner, id, m.found)
	} else {
		// The other hub's tags mean nothing here, and it has another clock.
		shift := l.cache.hub.clock.now() - inner.hub.clock.now()
		until, asOf, timed = min(until, asOf.add(inner.bound))+shift, asOf+shift, true
	}
	l.update(func(f *findings) {
		l.tags.add(tags...)
		f.limit, f.asOf = min(f.limit, until), min(f.asOf, asOf)
		f.timed, f.stale, f.private = f.timed || timed, f.stale || stale, f.private || m.private
	})
}

func (l *load) findings() findings {
	l.mu.Lock()
	defer l.mu.Unlock()
	found := l.found
	found.tags = l.tags.list()
	return found
}

// foundTags returns the tags found so far. The load may be nil.
func (l *load) foundTags() packedTags {
	if l == nil {
		return ""
	}
	return packTags(l.findings().tags)
}

// mergeTags returns the tags of one entry, beyond those that it has anyway.
func (c *cache) mergeTags(o owner, found []Tag, texts []string) packedTags {
	set := tagSet{limit: c.hub.cfg.MaxTags}
	set.add(found...)
	set.addText(texts, c.tagTenant(o))
	return c.undeclared(o, set.list())
}
