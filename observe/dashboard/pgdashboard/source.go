// Package pgdashboard gives the dashboard what Postgres remembers: who made each
// change, the domains that have changed, and the history of keys.
package pgdashboard

import (
	"context"
	"slices"
	"strings"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/observe/dashboard"
	"github.com/freshet-go/freshet/observe/dashboard/internal/records"
)

// scanned is how many rows are read to find one hub's among all namespaces'.
const scanned = 500

// New returns a Source that reads history from pg, and the audit trail too if the
// hub's log is in Postgres. It only reads. For a nil pg it returns nil: no Source.
func New(pg *pgcache.Backend) dashboard.Source {
	if pg == nil {
		return nil
	}
	return source{pg}
}

type source struct{ pg *pgcache.Backend }

// logOf returns the hub's log. Any other audit trail tells of changes that never
// reached this hub.
func logOf(hub *core.Hub) (*pgcache.Backend, error) {
	log, ok := hub.Config().Log.(*pgcache.Backend)
	if !ok {
		return nil, records.ErrNoAudit
	}
	return log, nil
}

// prefixOf is what the log puts before the names that the hub invalidates.
func prefixOf(hub *core.Hub) string {
	if namespace := hub.Config().Namespace; namespace != "" {
		return "@ns/" + namespace + "/"
	}
	return ""
}

// domainOf returns a recorded name as the hub knows it, unless it is another
// namespace's.
func domainOf(hub *core.Hub, recorded string) (name string, ours bool) {
	name = strings.TrimPrefix(recorded, prefixOf(hub))
	return name, !strings.HasPrefix(name, "@")
}

func (source) Writes(ctx context.Context, hub *core.Hub, domain, tenant string, limit int) ([]records.Write, error) {
	log, err := logOf(hub)
	if err != nil {
		return nil, err
	}
	names, rows := []string{domain}, limit
	if prefix := prefixOf(hub); domain == "" {
		rows = scanned
	} else if prefix != "" {
		names = append(names, prefix+domain, prefix)
	}
	var writes []records.Write
	for i, name := range names {
		audit, err := log.Audit(ctx, pgcache.Filter{Domain: name, Tenant: tenant}, pgcache.Period{Limit: rows})
		if err != nil {
			return nil, err
		}
		for _, a := range audit {
			// A change to everything matches every filter, and is taken from the first.
			if name, ours := domainOf(hub, a.Domain); ours && (i == 0 || a.Domain != "") {
				a.Domain = name
				writes = append(writes, records.Write(a))
			}
		}
	}
	slices.SortStableFunc(writes, func(a, b records.Write) int { return b.At.Compare(a.At) })
	return writes[:min(len(writes), limit)], nil
}

func (source) Domains(ctx context.Context, hub *core.Hub) (domains []records.Domain, err error) {
	log, err := logOf(hub)
	if err != nil {
		return nil, err
	}
	// There is a row for each tenant too, so a quiet domain can be far down the list.
	versions, err := log.Versions(ctx, pgcache.Filter{}, pgcache.Period{Limit: 10_000})
	for _, v := range versions {
		if name, ours := domainOf(hub, v.Domain); ours && v.Tenant == "" {
			domains = append(domains, records.Domain{Name: name, At: v.ChangedAt})
		}
	}
	return domains, err
}
