package core

import (
	"errors"
	"fmt"
	"time"
	"unicode/utf8"
)

// A Spec describes a cache. Name, Scope and Provider are required.
type Spec[K comparable, V any] struct {
	// Name is unique on its hub, and the same in every process that shares the
	// cache. It is text of up to 200 bytes.
	Name string
	// Scope says which callers share entries.
	Scope ScopeKind
	// Family is the family of scopes that the cache reads; see [Scope].
	Family string
	// Provider loads what is not cached. It may also be a [BatchProvider] or a
	// [ConditionalProvider].
	Provider Provider[K, V]
	// Strategies decide when entries stop being good.
	Strategies []Strategy

	// MaxStaleness replaces the hub's bound for this cache.
	MaxStaleness time.Duration
	// Stale opts in to answers older than they should be.
	Stale Stale

	// LocalOnly keeps the cache out of the store. Invalidations still reach it
	// in every process.
	LocalOnly bool
	// Codec encodes values for the store. The default keeps Go values exactly,
	// and refuses in Define a type that it could not.
	Codec Codec[V]
	// Version sets apart stored entries whose meaning differs though their type
	// does not. Entries of another version, or of another type, are misses.
	Version string
	// Clone copies a value. If it is set, every caller gets a copy, and Set keeps
	// one. Otherwise callers share one value, and must not change it.
	Clone func(V) V

	// LoadTimeout ends a load, with an error for all who wait, even if the
	// provider ignores its context. The default is one minute.
	LoadTimeout time.Duration
	// MaxLoads caps the provider's concurrent calls in this process; further
	// loads wait. A load that a capped provider is waiting for passes the cap,
	// since the two could otherwise wait for each other. The default is no cap.
	MaxLoads int
	// LoadLock, if positive, lets one process load a cold key while the others
	// wait for it in the store, which must be a [Locker]. After this long the
	// lock expires, and another process takes over.
	LoadLock time.Duration
}

// Stale says when a cache may answer with a value that is past its lifetime or
// check, or that cannot be proved fresh. Such an answer has [Info.Stale] set. It
// is never given to a strict read, and never with a value that this process
// knows to be invalidated.
type Stale struct {
	// For is how long a value may be served after it stopped being fresh.
	For time.Duration
	// OnError serves it when the provider fails or times out.
	OnError bool
	// After serves it once a read has waited this long for the provider, whose
	// load goes on.
	After time.Duration
	// InOutage serves it, without asking the provider, while the log cannot be
	// reached.
	InOutage bool
}

const maxNameSize = 200

func (s *Spec[K, V]) check(hub *Hub) error {
	_, canLock := hub.cfg.Store.(Locker)
	provider, isFunc := s.Provider.(ProviderFunc[K, V])
	switch {
	case s.Name == "" || len(s.Name) > maxNameSize || !utf8.ValidString(s.Name):
		return fmt.Errorf("Spec.Name must be text of 1 to %d bytes", maxNameSize)
	case s.Scope < Global || s.Scope > PerTenantUser:
		return errors.New("Spec.Scope must be core.Global, PerTenant, PerUser or PerTenantUser")
	case s.Family != "" && s.Scope == Global:
		return errors.New("Spec.Family is set, but a Global cache reads no scope")
	case s.Provider == nil || isFunc && provider == nil:
		return errors.New("Spec.Provider is nil")
	case s.LocalOnly && hub.cfg.Local == nil:
		return errors.New("Spec.LocalOnly is set, but the hub has no Local")
	case s.LoadLock > 0 && s.LocalOnly:
		return errors.New("Spec.LoadLock needs the store, which Spec.LocalOnly rules out")
	case s.LoadLock > 0 && hub.cfg.Store != nil && !canLock:
		return fmt.Errorf("Spec.LoadLock is set, but the store (%T) is not a core.Locker", hub.cfg.Store)
	case (s.Stale.For > 0) != (s.Stale.OnError || s.Stale.After > 0 || s.Stale.InOutage):
		return errors.New("Spec.Stale needs both For and at least one of OnError, After and InOutage")
	}
	return errors.Join(checkFamily(s.Family), notNegative("Spec", map[string]int64{
		"MaxStaleness": int64(s.MaxStaleness), "Stale.For": int64(s.Stale.For), "Stale.After": int64(s.Stale.After),
		"LoadTimeout": int64(s.LoadTimeout), "MaxLoads": int64(s.MaxLoads), "LoadLock": int64(s.LoadLock),
	}))
}
