package pgcache

import (
	"context"
	"fmt"
	"time"

	"github.com/freshet-go/freshet/core"
)

// An AuditRecord is one committed change to a domain.
type AuditRecord struct {
	At time.Time `json:"at"`
	// Domain is empty for an invalidation of everything.
	Domain string `json:"domain"`
	// Tenant is empty for a change that reached every tenant.
	Tenant string `json:"tenant,omitempty"`
	// Operation is INSERT, UPDATE, DELETE or TRUNCATE from a trigger, or else
	// INVALIDATE, REFRESH, WATCH or UNWATCH.
	Operation string `json:"operation"`
	// Table is empty for INVALIDATE.
	Table string `json:"table,omitempty"`
	// User is the writer's app.user_id, or the user in the scope of an Invalidate.
	User string `json:"user,omitempty"`
	// Role is the one with which the writer logged in.
	Role string `json:"role"`
}

// A Filter selects what concerns one domain, one tenant, or both. A change that
// reached every domain or tenant concerns each. The zero Filter selects all.
type Filter struct {
	Domain, Tenant string
}

func (f Filter) args() []any {
	tag := core.ChangeTag(f.Domain, f.Tenant)
	if f.Domain == "" || f.Domain[0] == '@' {
		tag.Name = f.Domain // as listed, for a domain in a namespace
	}
	return []any{tag.Name, tag.Tenant}
}

// Audit returns the changes made in a period, the newest first.
func (b *Backend) Audit(ctx context.Context, f Filter, p Period) ([]AuditRecord, error) {
	return listPeriod[AuditRecord](ctx, b, "reading the audit trail", p, `
		select at, domain, tenant, operation, coalesce(relation, ''), coalesce(user_id, ''), role from @schema@.audit
		where ($4 = '' or domain in ($4, '')) and ($5 = '' or tenant in ($5, '')) and `+inPeriod+`
		order by at desc limit $3`, f.args()...)
}

// SetAuditRetention changes how long the audit trail is kept: at first, 90 days.
func (b *Backend) SetAuditRetention(ctx context.Context, keep time.Duration) error {
	if keep <= 0 {
		return fmt.Errorf("pgcache: the audit trail's retention is %v; it must be positive", keep)
	}
	return b.do(ctx, "setting retention", call("update @schema@.settings set audit_retention = $1", keep))
}

// A DomainVersion is the version of a domain for one tenant or, if Tenant is
// empty, for entries that have none.
type DomainVersion struct {
	Domain    string    `json:"domain"`
	Tenant    string    `json:"tenant,omitempty"`
	Version   uint64    `json:"version"`
	ChangedAt time.Time `json:"changedAt"`
}

// Versions returns the versions of the domains that last changed in a period, the
// most recently changed first.
func (b *Backend) Versions(ctx context.Context, f Filter, p Period) ([]DomainVersion, error) {
	return listPeriod[DomainVersion](ctx, b, "listing versions", p, `
		select * from @schema@.versions v (domain, tenant, version, at)
		where $4 in (domain, '') and $5 in (tenant, '') and `+inPeriod+`
		order by at desc, domain, tenant limit $3`, f.args()...)
}
