// Package records is what the dashboard asks of a backend that remembers more than
// a hub does. It is internal so that the dashboard can come to ask for more.
package records

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/freshet-go/freshet/core"
)

// ErrNoAudit reports that a hub's log keeps no audit trail.
var ErrNoAudit = errors.New("the log keeps no audit trail")

// A Source answers in the terms of the given hub: its namespace is left off names,
// and other namespaces are left out. Every list has the newest first.
type Source interface {
	// Writes returns the latest changes to a domain, or to all if it is empty, that
	// concern the tenant, if one is given.
	Writes(ctx context.Context, hub *core.Hub, domain, tenant string, limit int) ([]Write, error)
	// Domains returns the domains that have changed. A name may come twice.
	Domains(ctx context.Context, hub *core.Hub) ([]Domain, error)
	// Keys returns the keys of a cache that have a history.
	Keys(ctx context.Context, hub *core.Hub, cache string, limit int) ([]Key, error)
	// Revisions returns the history of a key.
	Revisions(ctx context.Context, hub *core.Hub, key Key, limit int) ([]Revision, error)
	// Compare returns a key's value in version to, and how it differs from version
	// from, unless that is zero. It wraps [core.ErrNotFound] for a missing version.
	Compare(ctx context.Context, hub *core.Hub, key Key, from, to uint64) (json.RawMessage, []Difference, error)
}

// A Write is one entry of an audit trail. An empty Domain is everything.
type Write struct {
	At        time.Time `json:"at"`
	Domain    string    `json:"domain"`
	Tenant    string    `json:"tenant"`
	Operation string    `json:"operation"`
	Table     string    `json:"table"`
	User      string    `json:"user"`
	Role      string    `json:"role"`
}

// A Domain is a name, and when it last changed.
type Domain struct {
	Name string    `json:"name"`
	At   time.Time `json:"at"`
}

// A Key names an entry, spelt as for [core.Hub.Inspect].
type Key struct {
	Cache  string `json:"cache"`
	Key    string `json:"key"`
	Tenant string `json:"tenant"`
	User   string `json:"user"`
}

// A Revision is one value in the history of a key.
type Revision struct {
	Version       uint64     `json:"version"`
	DomainVersion *uint64    `json:"domainVersion,string"`
	At            time.Time  `json:"at"`
	SupersededAt  *time.Time `json:"supersededAt"`
	Overtaken     bool       `json:"overtaken"`
}

// A Difference is one place at which two values differ. A side that has nothing
// there is nil.
type Difference struct {
	Path          string
	Before, After json.RawMessage
}
