package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/freshet-go/freshet/internal/codec"
	"github.com/freshet-go/freshet/internal/tagtext"
)

// A Typed is a cache of values of type V by keys of type K, made by [Define]. It
// is safe for concurrent use.
type Typed[K comparable, V any] struct {
	cache

	front       atomic.Pointer[front[K, V]] // nil unless the Local is a Sampler
	clone       func(V) V
	provider    Provider[K, V]
	batch       BatchProvider[K, V]       // nil unless the provider is one
	conditional ConditionalProvider[K, V] // likewise
	hooks       hooks[K, V]
	appendKey   func([]byte, K) []byte
	codec       Codec[V] // nil unless shared

	mu      sync.Mutex
	flights byID[*flight[K, V]]
	setting byID[chan struct{}] // the Sets under way
}

// A cache is the part of a Typed that does not depend on its types.
type cache struct {
	hub    *Hub
	local  Local // nil if there is none
	kind   ScopeKind
	family string
	seed   uint64 // sets this cache's keys apart in the Local
	bound  time.Duration
	counts *cacheCounters
	plan   Plan

	byTenant, byUser bool // the parts of its kind of scope

	name        string
	stale       Stale
	validated   bool // entries need a check of their stamp
	shared      bool // entries go to the store
	loadTimeout time.Duration
	loadLock    time.Duration
	slots       chan struct{} // one for each call to the provider; nil if there is no cap

	tagName    string // of the tags of its keys
	scopeNames scopeNames
	declared   []Tag // the plan's tags, with no tenant
	hashed     struct {
		tagName, tenant, user, member uint64
		declared                      []hashedTag
	}

	homes homes

	keyPrefix   string // of its keys in the store
	fingerprint uint64
	warnings    throttle
	leaveFront  func(Item) // nil if it has no front
	inspect     func(ctx context.Context, key string) (Inspection, error)
}

var (
	_ Cache[int, int] = (*Typed[int, int])(nil)
	_ Invalidator     = (*Hub)(nil)
)

// Define adds a cache to a hub. It does no I/O, and its error names the cache
// and what is wrong with the spec.
//
// K may be a boolean, number or string, an array or struct of those, or a type
// that marshals itself, such as time.Time. A key must hold everything, beside
// the scope, that shapes its value.
func Define[K comparable, V any](hub *Hub, spec Spec[K, V]) (*Typed[K, V], error) {
	c, err := newTyped(hub, &spec)
	if err == nil {
		err = hub.register(&c.cache)
	}
	if err != nil {
		return nil, fmt.Errorf("freshet: defining cache %q: %w", spec.Name, err)
	}
	return c, nil
}

func newTyped[K comparable, V any](hub *Hub, spec *Spec[K, V]) (*Typed[K, V], error) {
	if hub == nil {
		return nil, errors.New("the hub is nil")
	}
	err := spec.check(hub)
	if err != nil {
		return nil, err
	}
	c := &Typed[K, V]{
		cache: cache{
			hub: hub, local: hub.cfg.Local, kind: spec.Scope, family: spec.Family, name: spec.Name,
			byTenant:    spec.Scope == PerTenant || spec.Scope == PerTenantUser,
			byUser:      spec.Scope == PerUser || spec.Scope == PerTenantUser,
			seed:        rand.Uint64(),
			bound:       shave(cmp.Or(spec.MaxStaleness, hub.cfg.MaxStaleness)),
			counts:      &cacheCounters{},
			stale:       spec.Stale,
			shared:      hub.store != nil && !spec.LocalOnly,
			loadTimeout: cmp.Or(spec.LoadTimeout, time.Minute),
			loadLock:    spec.LoadLock,
		},
		clone: spec.Clone, provider: spec.Provider, flights: byID[*flight[K, V]]{}, setting: byID[chan struct{}]{},
	}
	c.inspect, c.homes.recent.limit = c.inspectKey, recentHomes
	if _, ok := c.local.(Sampler); ok {
		c.front.Store(newFront[K, V](minFront))
		c.leaveFront = c.removeFromFront
	}
	if spec.MaxLoads > 0 {
		c.slots = make(chan struct{}, spec.MaxLoads)
	}
	if c.appendKey, err = codec.KeyUpTo[K](MaxKeyBytes); err != nil {
		return nil, err
	}
	if c.plan, c.hooks, err = makePlan(hub, spec); err != nil {
		return nil, err
	}
	if c.conditional, _ = spec.Provider.(ConditionalProvider[K, V]); c.conditional == nil {
		c.batch, _ = spec.Provider.(BatchProvider[K, V])
	}
	c.validated = c.conditional != nil || c.hooks.stamp != nil
	switch {
	case c.conditional != nil && c.hooks.stamp != nil:
		return nil, errors.New("it has both a validator and a conditional provider; keep one")
	case c.plan.CheckEvery > 0 && !c.validated:
		return nil, errors.New("it has an interval between checks, but no validator or conditional provider")
	}
	if c.shared {
		if err := c.chooseFormat(spec); err != nil {
			return nil, err
		}
	}
	return c, c.declareTags()
}

func (c *cache) declareTags() error {
	if len(c.plan.Tags) > c.hub.cfg.MaxTags {
		return fmt.Errorf("%w: it declares %d tags, and Config.MaxTags is %d", ErrTooLarge, len(c.plan.Tags), c.hub.cfg.MaxTags)
	}
	for _, text := range c.plan.Tags {
		if text == "" {
			return errors.New("a strategy declares an empty tag")
		}
		if tag := DependencyTag(text, ""); !slices.Contains(c.declared, tag) {
			c.declared = append(c.declared, tag)
		}
	}
	c.tagName, c.scopeNames = cacheTagName(c.name), scopeNamesOf(c.family)
	h := &c.hashed
	h.tagName, h.declared = hashText(c.tagName), hashTags(nil, c.declared)
	h.tenant, h.user, h.member = hashText(c.scopeNames.tenant), hashText(c.scopeNames.user), hashText(c.scopeNames.member)
	return nil
}

func cacheTagName(name string) string { return "@cache/" + tagtext.Name(name) }

func (h *Hub) register(c *cache) error {
	h.follower.serve(c.bound)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed.Load() {
		return ErrClosed
	}
	if h.caches[c.name] != nil {
		return errors.New("the hub already has a cache of that name")
	}
	h.caches[c.name] = c
	return nil
}

// Name returns the cache's name.
func (c *Typed[K, V]) Name() string { return c.name }

// Hub returns the hub that the cache is defined on.
func (c *Typed[K, V]) Hub() *Hub { return c.hub }
