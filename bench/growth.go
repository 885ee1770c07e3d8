package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/strategies/ttl"
	"github.com/freshet-go/freshet/strategies/versioned"
)

// These rows set a cache with ten times the entries, tags and tenants against
// itself, so a speedup of 1 means that time is flat.
func init() {
	onRedis := func(t testenv.T) core.Log { return newRedis(t, testenv.StartRedis(t)) }
	onPostgres := func(t testenv.T) core.Log {
		_, backend := newPostgres(t, 4)
		return backend
	}
	register(row{name: "growth-hit", setup: func(t testenv.T) []side {
		// More entries are read from slower memory. These sides tell that from more work.
		sameReads := newEstate(t, onRedis(t), tenfold)
		sameReads.order = newWorkload(base.entries).order
		return append(grow(onRedis, (*estate).hits)(t),
			aside(sameReads.hits(t, "ten times all, reading 10,000")),
			aside(named("otter alone, 10,000 entries", otterHits(t, newWorkload(base.entries)))),
			aside(named("otter alone, ten times as many", otterHits(t, newWorkload(tenfold.entries)))))
	}})
	register(row{name: "growth-change-redis", setup: grow(onRedis, (*estate).changes)})
	register(row{name: "growth-change-postgres", setup: grow(onPostgres, (*estate).changes)})
}

type dimensions struct{ entries, tags, tenants int }

var base, tenfold = dimensions{10_000, 1000, 100}, dimensions{100_000, 10_000, 1000}

func named(name string, s side) side {
	s.name = name
	return s
}

func grow(newLog func(testenv.T) core.Log, timed func(*estate, testenv.T, string) side) func(testenv.T) []side {
	return func(t testenv.T) []side {
		sideOf := func(name string, d dimensions) side { return timed(newEstate(t, newLog(t), d), t, name) }
		return []side{
			sideOf("ten times all three", tenfold),
			sideOf("10,000 entries, as a base", base),
			aside(sideOf("ten times the entries", dimensions{tenfold.entries, base.tags, base.tenants})),
			aside(sideOf("ten times the tags", dimensions{base.entries, tenfold.tags, base.tenants})),
			aside(sideOf("ten times the tenants", dimensions{base.entries, base.tags, tenfold.tenants})),
		}
	}
}

// An estate is a filled cache whose entries are spread over tags and tenants.
// Every tag has been changed once, so the log and the hub's table hold them all.
type estate struct {
	*workload
	cache   *core.Typed[string, *album]
	tags    []string
	tenants []context.Context
}

func newEstate(t testenv.T, log core.Log, d dimensions) *estate {
	e := &estate{workload: newWorkload(d.entries), tenants: tenantContexts(d.tenants)}
	for i := range d.tags {
		e.tags = append(e.tags, "artist:"+strconv.Itoa(i))
	}
	var err error
	e.cache, err = core.Define(newHub(t, core.Config{Local: newOtter(t, 2*d.entries), Log: log}), core.Spec[string, *album]{
		Name: "album", Scope: core.PerTenant,
		Provider: core.ProviderFunc[string, *album](func(_ context.Context, key string) (*album, error) {
			return albumOf(e.ids[key]), nil
		}),
		Strategies: []core.Strategy{ttl.For(lifetime), versioned.ByKey(func(key string) []string {
			return []string{e.tagOf(e.ids[key])}
		})},
	})
	check(t, err)
	for tags := range slices.Chunk(e.tags, 1000) {
		check(t, e.cache.Hub().Invalidate(context.Background(), tags...))
	}
	for id := range e.keys {
		check(t, e.read(id, core.FromProvider))
	}
	return e
}

func tenantContexts(n int) []context.Context {
	contexts := make([]context.Context, n)
	for i := range contexts {
		contexts[i] = core.WithScope(context.Background(), core.Scope{Tenant: "tenant-" + strconv.Itoa(i)})
	}
	return contexts
}

func (e *estate) tagOf(id int) string { return e.tags[id%len(e.tags)] }

func (e *estate) tenantOf(id int) context.Context { return e.tenants[id%len(e.tenants)] }

// read reads an entry, which must come from the given source.
func (e *estate) read(id int, source core.Source) error {
	got, info, err := e.cache.Lookup(e.tenantOf(id), e.keys[id])
	if err == nil && info.Source != source {
		return fmt.Errorf("album %d came from %v, not %v", id, info.Source, source)
	}
	return verify(id, got, err)
}

func (e *estate) hits(t testenv.T, name string) side {
	return callers(t, name, cores, func(i int) error {
		id, _ := e.at(i)
		return e.read(id, core.FromLocal)
	})
}

// changes returns a side that invalidates a tag for one tenant, and reloads an
// entry that has it.
func (e *estate) changes(t testenv.T, name string) side {
	return callers(t, name, 1, func(i int) error {
		id := i % len(e.keys)
		ctx := e.tenantOf(id)
		if err := e.cache.Hub().InvalidateTenant(ctx, core.ScopeOf(ctx).Tenant, e.tagOf(id)); err != nil {
			return err
		}
		return e.read(id, core.FromProvider)
	})
}
