// Package versioned ties a cache's entries to domains: named parts of the
// source, such as a table or a bounded context. An entry is good until one of
// its domains moves to a new version, and is then reloaded by its next reader.
//
// A domain moves when [core.Hub.Invalidate] or [core.Hub.InvalidateTenant] names
// it, on any log, or when a watched Postgres table is written.
// [core.Hub.Version] reads its version.
package versioned

import (
	"encoding/hex"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"github.com/freshet-go/freshet/core"
)

// On makes every entry depend on the domains.
func On(domains ...string) core.Strategy {
	return core.StrategyFunc(func(p *core.Plan) error {
		if len(domains) == 0 {
			return errors.New("versioned: On names no domain")
		}
		p.Tags = append(p.Tags, domains...)
		return nil
	})
}

// Row makes each entry depend on the row of the domain that has the entry's key,
// which is the tag "domain:key". A change to another row leaves it cached; one to
// the whole domain does not.
//
// K is an integer, a string, or a UUID of 16 bytes. For other keys use [ByKey].
func Row[K comparable](domain string) core.Strategy {
	return core.StrategyFunc(func(p *core.Plan) error {
		if domain == "" || strings.Contains(domain, ":") {
			return fmt.Errorf("versioned: Row(%q): a domain is not empty and has no colon", domain)
		}
		spell := speller(reflect.TypeFor[K]())
		if spell == nil {
			return fmt.Errorf("versioned: Row(%q): a key of type %v has no one spelling in SQL; use ByKey", domain, reflect.TypeFor[K]())
		}
		return ByKey(func(key K) []string { return []string{domain + ":" + spell(reflect.ValueOf(key))} }).Apply(p)
	})
}

// speller returns a function that spells a key as a database does, whatever
// String method its type has.
func speller(t reflect.Type) func(reflect.Value) string {
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.String:
		return reflect.Value.String
	case zero.CanInt():
		return func(v reflect.Value) string { return strconv.FormatInt(v.Int(), 10) }
	case zero.CanUint():
		return func(v reflect.Value) string { return strconv.FormatUint(v.Uint(), 10) }
	case t.Kind() == reflect.Array && t.ConvertibleTo(uuidType):
		return func(v reflect.Value) string {
			id, _ := v.Convert(uuidType).Interface().([16]byte)
			return hex.EncodeToString(id[:])
		}
	}
	return nil
}

var uuidType = reflect.TypeFor[[16]byte]()

// ByKey makes each entry depend on the domains or rows that fn returns for its
// key. They hold for a key that was not found, too.
func ByKey[K comparable](fn func(key K) []string) core.Strategy {
	return with(core.KeyTagsHook[K](fn))
}

// ByValue makes each entry depend on the domains or rows that fn returns for it.
// Unlike [core.DependOn], it also covers values that are Set, and tells apart
// the values of a batch.
func ByValue[K comparable, V any](fn func(key K, value V) []string) core.Strategy {
	return with(core.TagsHook[K, V](fn))
}

func with(hook core.Hook) core.Strategy {
	return core.StrategyFunc(func(p *core.Plan) error {
		p.Hooks = append(p.Hooks, hook)
		return nil
	})
}
