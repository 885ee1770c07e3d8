package core

import (
	"strings"

	"github.com/freshet-go/freshet/internal/tagtext"
)

// A Tag is a change, or a dependency, in the form that a [Log] keeps. Programs
// write tags as strings; only backends and strategies meet this type.
//
// An empty field stands for every value, so the zero Tag is everything. A tag
// with no Name has no Key or Tenant. Fields are valid UTF-8 with no NUL, of at
// most 512 bytes.
type Tag struct {
	// Name is a domain. Names that begin with "@" are the hub's own, for caches,
	// scopes and namespaces.
	Name string
	// Key is one row of the domain, or [DomainKey].
	Key string
	// Tenant narrows the tag to one tenant.
	Tenant string
}

// DomainKey is the Key of a dependency on a domain itself rather than on one of
// its rows. A change to a row that should also reach such entries, as a
// trigger's does, is recorded twice: with the row's key, and with DomainKey.
const DomainKey = "@"

// ChangeTag returns what invalidating tag records: for "album", the domain and
// all its rows; for "album:3", that row alone. An empty tenant means all.
func ChangeTag(tag, tenant string) Tag {
	name, key, isRow := strings.Cut(tag, ":")
	t := Tag{Name: tagtext.Name(name), Tenant: optionalID(tenant)}
	if isRow {
		t.Key = tagtext.ID(key)
	}
	return t
}

// DependencyTag returns what an entry of the given tenant holds when it depends
// on tag. The tenant is empty for an entry that has none.
func DependencyTag(tag, tenant string) Tag {
	t := ChangeTag(tag, tenant)
	if t.Key == "" {
		t.Key = DomainKey
	}
	return t
}

// Overlaps reports whether a change to one tag reaches a dependency on the
// other: whether each field is equal, or empty on either side.
func (t Tag) Overlaps(u Tag) bool {
	meet := func(a, b string) bool { return a == "" || b == "" || a == b }
	return meet(t.Name, u.Name) && meet(t.Key, u.Key) && meet(t.Tenant, u.Tenant)
}

// String formats the tag for people.
func (t Tag) String() string {
	if t.Name == "" {
		return "everything"
	}
	s := t.Name
	if t.Key != "" && t.Key != DomainKey {
		s += ":" + t.Key
	}
	if t.Tenant != "" {
		s += " (tenant " + t.Tenant + ")"
	}
	return s
}
