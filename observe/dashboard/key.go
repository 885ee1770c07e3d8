package dashboard

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/observe/dashboard/internal/records"
)

const (
	// maxCauses is the most of an entry's changed tags that are traced to a change.
	maxCauses = 8
	maxWrites = 3
)

// An entry is what one tier holds for a key.
type entry struct {
	// State is fresh, stale or expired.
	State     string        `json:"state"`
	Age       time.Duration `json:"age"`
	ExpiresIn time.Duration `json:"expiresIn"`
	NotFound  bool          `json:"notFound"`
	DependsOn []dependency  `json:"dependsOn"`
	Causes    []cause       `json:"causes"`
	Value     string        `json:"value,omitempty"`
}

type dependency struct {
	subject
	Changed bool `json:"changed"`
}

// A cause is a dependency that changed, with what is known of how.
type cause struct {
	Dependency subject `json:"dependency"`
	// Change is nil if this process no longer remembers it, or never saw it.
	Change *change         `json:"change"`
	Writes []records.Write `json:"writes"`
}

// keyOf returns the key in a query, with only the parts of a scope that its cache has.
func (h *Handler) keyOf(query url.Values) (key records.Key, family string, err error) {
	key = records.Key{Cache: query.Get("cache"), Key: query.Get("key")}
	caches := h.hub.Stats().Caches
	i := slices.IndexFunc(caches, func(c core.CacheStats) bool { return c.Name == key.Cache })
	if i < 0 {
		return key, "", inputError{fmt.Errorf("dashboard: the hub has no cache %q", key.Cache)}
	}
	scope := caches[i].Scope
	if scope == core.PerTenant || scope == core.PerTenantUser {
		key.Tenant = query.Get("tenant")
	}
	if scope == core.PerUser || scope == core.PerTenantUser {
		key.User = query.Get("user")
	}
	return key, caches[i].Family, nil
}

func (h *Handler) inspect(ctx context.Context, query url.Values) (any, error) {
	key, family, err := h.keyOf(query)
	if err != nil {
		return nil, err
	}
	scoped := core.WithScope(ctx, core.Scope{Tenant: key.Tenant, User: key.User, Family: family})
	found, err := h.hub.Inspect(scoped, key.Cache, key.Key)
	if isBadKey(err) {
		return nil, inputError{err}
	} else if err != nil {
		return nil, err
	}
	now := h.now()
	return struct {
		Local    *entry `json:"local"`
		Store    *entry `json:"store"`
		HasStore bool   `json:"hasStore"`
	}{h.entryOf(ctx, found.Local, now), h.entryOf(ctx, found.Store, now), h.hub.Config().Store != nil}, nil
}

func isBadKey(err error) bool {
	_, malformed := errors.AsType[*json.SyntaxError](err)
	_, mistyped := errors.AsType[*json.UnmarshalTypeError](err)
	return malformed || mistyped || errors.Is(err, core.ErrNoScope) || errors.Is(err, core.ErrTooLarge)
}

func (h *Handler) entryOf(ctx context.Context, held *core.HeldEntry, now time.Time) *entry {
	if held == nil {
		return nil
	}
	e := &entry{State: "fresh", Age: held.Age, ExpiresIn: held.ExpiresIn, NotFound: held.NotFound, Value: h.show(held.Value)}
	if len(held.Changed) > 0 {
		e.State = "stale"
	} else if held.ExpiresIn < 0 {
		e.State = "expired"
	}
	for _, tag := range held.Tags {
		e.DependsOn = append(e.DependsOn, dependency{subjectOf(tag), slices.Contains(held.Changed, tag)})
	}
	e.Causes = h.causesOf(ctx, held.Changed, now.Add(-held.Age))
	return e
}

// causesOf traces changed tags to the changes that reached them, naming each once.
func (h *Handler) causesOf(ctx context.Context, changed []core.Tag, loaded time.Time) (causes []cause) {
	if len(changed) == 0 {
		return nil
	}
	recent := h.hub.RecentChanges(searchedChanges)
	named := map[core.SeenChange]bool{}
	for _, tag := range changed {
		if len(causes) == maxCauses {
			break
		}
		c := cause{Dependency: subjectOf(tag)}
		seen, ok := firstAfter(loaded, tag, recent)
		if ok {
			if named[seen] {
				continue
			}
			named[seen], c.Change = true, new(changeOf(seen))
		}
		switch {
		case isDomain(tag.Name):
			// The audit trail has every change to a domain, but none to a row alone.
			audited := tag.Key == core.DomainKey || ok && seen.Tag.Key == ""
			c.Writes = h.writesSince(ctx, loaded, tag, audited)
		case ok && seen.Tag.Name == "":
			c.Writes = slices.DeleteFunc(h.writesSince(ctx, loaded, core.Tag{}, false), func(w records.Write) bool { return w.Domain != "" })
		}
		causes = append(causes, c)
	}
	return causes
}

// writesSince returns the latest writes that reach tag. If there must be one, the
// last counts whatever its time: it may have committed late, or by another clock.
func (h *Handler) writesSince(ctx context.Context, t time.Time, tag core.Tag, atLeastOne bool) []records.Write {
	writes, _ := h.writes(ctx, tag, maxWrites) // the cause stands without them
	for i, w := range writes {
		if w.At.Before(t) && (i > 0 || !atLeastOne) {
			return writes[:i]
		}
	}
	return writes
}

// firstAfter returns the first change to reach tag after the given time. Another
// process may have loaded the entry from an older cursor or by another clock, so
// failing that it returns the last before.
func firstAfter(t time.Time, tag core.Tag, newestFirst []core.SeenChange) (first core.SeenChange, ok bool) {
	for _, c := range newestFirst {
		if ok && c.Seen.Before(t) {
			break
		}
		if c.Tag.Overlaps(tag) {
			first, ok = c, true
		}
	}
	return first, ok
}
