package graphql

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"strings"

	"github.com/maypok86/otter/v2"

	"github.com/freshet-go/freshet/core"
)

// memoBytes bounds each of the two tables of what has been parsed.
const memoBytes = 32 << 20

// A Cache holds the responses of one GraphQL server. It is safe for concurrent
// use, and ends with its hub.
type Cache struct {
	hub    *core.Hub
	log    *slog.Logger
	opts   Options
	schema *schema

	// responses has a cache for each kind of scope, so that the hub's ways to
	// invalidate a tenant or a user reach them.
	responses map[core.ScopeKind]*core.Typed[digest, *response]
	persisted *core.Typed[string, string]
	ignored   map[string]bool
	// allTag is on every response, and untypedTag on those that any mutation may change.
	allTag, untypedTag string

	requests  *otter.Cache[digest, *request]
	documents *otter.Cache[digest, *document]

	allowed  documentSet
	registry registry
}

type digest = [sha256.Size]byte

// New defines a response cache on a hub. It does no I/O.
func New(hub *core.Hub, opts Options) (*Cache, error) {
	c, err := newCache(hub, opts)
	if err != nil {
		return nil, fmt.Errorf("graphql: %w", err)
	}
	return c, nil
}

func newCache(hub *core.Hub, opts Options) (*Cache, error) {
	if hub == nil {
		return nil, errors.New("New needs a hub")
	}
	if err := opts.fillDefaults(); err != nil {
		return nil, err
	}
	s, err := loadSchema(&opts)
	if err != nil {
		return nil, err
	}
	domain := strings.ReplaceAll(opts.Name, ":", "/")
	c := &Cache{
		hub: hub, log: hub.Config().Logger, opts: opts, schema: s,
		ignored: ignoredHeaders(opts.IgnoreHeaders),
		allTag:  domain + "/all", untypedTag: domain + "/untyped",
		requests:  newMemo(func(r *request) int { return r.weight }),
		documents: newMemo(func(d *document) int { return d.weight }),
	}
	for i, text := range opts.AllowList {
		doc, err := c.validDocument(text)
		if err != nil {
			return nil, fmt.Errorf("Options.AllowList[%d]: %w", i, err)
		}
		c.allowed.add(text, doc)
	}
	c.registry.current.Store(&registered{})
	return c, c.define()
}

func (c *Cache) define() (err error) {
	c.responses = map[core.ScopeKind]*core.Typed[digest, *response]{}
	for kind, suffix := range map[core.ScopeKind]string{
		core.Global: "", core.PerTenant: "/tenant", core.PerUser: "/user", core.PerTenantUser: "/tenant-user",
	} {
		c.responses[kind], err = core.Define(c.hub, core.Spec[digest, *response]{
			Name: c.opts.Name + suffix, Scope: kind, Provider: core.ProviderFunc[digest, *response](c.load),
			Stale: c.opts.Stale, LoadTimeout: c.opts.Timeout,
		})
		if err != nil {
			return err
		}
	}
	c.persisted, err = core.Define(c.hub, core.Spec[string, string]{
		Name: c.opts.Name + "/persisted", Scope: core.Global, Provider: core.ProviderFunc[string, string](loadPersisted),
	})
	return err
}

func newMemo[V any](weigh func(V) int) *otter.Cache[digest, V] {
	return otter.Must(&otter.Options[digest, V]{
		MaximumWeight: memoBytes,
		Weigher:       func(_ digest, v V) uint32 { return uint32(min(weigh(v), math.MaxInt32)) },
		Executor:      func(upkeep func()) { upkeep() },
	})
}

// Purge makes every response stale, in every scope and process. Given tags, such
// as "Album" or "Album:3", it invalidates only those, with each type's name
// replaced by its domain and each key by its row.
func (c *Cache) Purge(ctx context.Context, tags ...string) error {
	if len(tags) == 0 {
		return c.hub.Invalidate(ctx, c.allTag)
	}
	mapped := make([]string, len(tags))
	for i, tag := range tags {
		name, key, isRow := strings.Cut(tag, ":")
		switch t := c.schema.types[name]; {
		case t == nil || !t.isObject():
			mapped[i] = tag
		case isRow:
			mapped[i] = t.rowTag(key)
		default:
			mapped[i] = t.domain
		}
	}
	return c.hub.Invalidate(ctx, mapped...)
}
