package core

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"net/url"
	"reflect"
	"time"

	"github.com/freshet-go/freshet/internal/codec"
)

// maxKeyName is the longest that a cache's name may be within a store key.
const maxKeyName = 120

// exactCodec is the default codec.
type exactCodec[V any] struct {
	*codec.Codec[V]
	limit int
}

func (c exactCodec[V]) Append(dst []byte, value V) ([]byte, error) {
	return c.AppendUpTo(dst, value, c.limit)
}

func (exactCodec[V]) Name() string { return "exact/1" }

// chooseFormat settles how the cache's entries are named and encoded.
func (c *Typed[K, V]) chooseFormat(spec *Spec[K, V]) error {
	if c.codec = spec.Codec; c.codec == nil {
		exact, err := codec.For[V]()
		if err != nil {
			return fmt.Errorf("%w; or set Spec.Codec or Spec.LocalOnly", err)
		}
		c.codec = exactCodec[V]{exact, c.hub.cfg.MaxValueBytes}
	}
	// The key's type counts too: keys of two types may encode alike.
	sum := sha256.Sum256(fmt.Appendf(nil, "%x %x %q %q",
		codec.Fingerprint(reflect.TypeFor[K]()), codec.Fingerprint(reflect.TypeFor[V]()), c.codec.Name(), spec.Version))
	c.fingerprint = binary.BigEndian.Uint64(sum[:])

	name := url.QueryEscape(c.name)
	if len(name) > maxKeyName {
		name = fmt.Sprintf("#%x", sha256.Sum256([]byte(c.name)))
	}
	c.keyPrefix = cmp.Or(c.hub.cfg.Namespace, "_") + "/" + name + "/"
	return nil
}

func (c *Typed[K, V]) storeKeys(flights []*flight[K, V]) []string {
	keys := make([]string, len(flights))
	for i, f := range flights {
		keys[i] = c.keyPrefix + f.id
	}
	return keys
}

// An identified is an entry with its id, which an entry does not keep.
type identified[K comparable, V any] struct {
	id    string
	entry *entry[K, V]
}

// share writes entries to the store, if the cache uses it. Failures are counted
// and logged: the values are still good.
func (c *Typed[K, V]) share(ctx context.Context, entries []identified[K, V]) {
	if !c.shared || len(entries) == 0 {
		return
	}
	records := make([]Record, 0, len(entries))
	for _, it := range entries {
		body, err := c.encodeValue(it.entry)
		if err != nil {
			c.counts.badEntries.Add(1)
			c.warn("freshet: a value cannot be stored", err)
			continue
		}
		if record, ok := c.newRecord(it.id, &it.entry.meta, it.entry.proved.Load().cursor(), body); ok {
			records = append(records, record)
		}
	}
	if len(records) > 0 {
		_ = c.hub.store.set(ctx, records)
	}
}

func (c *Typed[K, V]) encodeValue(e *entry[K, V]) (body []byte, err error) {
	if e.err != nil {
		return nil, nil
	}
	defer recoverCodec(&err)
	body, err = c.codec.Append(nil, e.value)
	if limit := c.hub.cfg.MaxValueBytes; len(body) > limit || errors.Is(err, codec.ErrTooLarge) {
		return nil, fmt.Errorf("%w: cache %q: the value takes more than Config.MaxValueBytes, which is %d", ErrTooLarge, c.name, limit)
	} else if err != nil {
		return nil, fmt.Errorf("freshet: cache %q: encoding a value (see Spec.Codec): %w", c.name, err)
	}
	return body, nil
}

func recoverCodec(err *error) {
	if r := recover(); r != nil {
		*err = fmt.Errorf("freshet: the codec panicked: %v", r)
	}
}

// newRecord returns what the store keeps for an entry that is fresh at cursor.
// It reports false if the entry has expired.
func (c *cache) newRecord(id string, m *meta, cursor Cursor, body []byte) (Record, bool) {
	now, expires := c.hub.clock.now(), m.expires.get()
	since := func(t instant) time.Duration {
		if t == forever {
			return 0
		}
		return time.Duration(t - m.loaded)
	}
	f := frame{
		fingerprint: c.fingerprint,
		loaded:      c.hub.clock.wall().UnixNano() - int64(now-m.loaded),
		expires:     since(expires), limit: since(expires),
		cursor: cursor, stamp: m.stamp, stamped: m.stamped, notFound: m.err != nil,
		tags: c.ownTags(nil, m.owner, m.found), body: body,
	}
	if c.plan.Idle > 0 {
		f.limit = since(m.limit)
	}
	record := Record{Key: c.keyPrefix + id, TTL: c.hub.cfg.Retention}
	if expires != forever {
		record.TTL = time.Duration(expires.add(c.stale.For) - now)
	}
	if log, ok := c.hub.cfg.Log.(Ranker); ok {
		record.Rank = log.Rank(cursor)
	}
	record.Value = f.encode(record.Key, c.hub.packer)
	return record, expires > now
}

// decode returns the entry in stored bytes, and the cursor at which it was
// fresh. It is the caller's to prove it fresh at the demand's view. The entry is
// nil if there is none, or it is unusable.
func (c *Typed[K, V]) decode(a *address[K], key string, data []byte, d *demand) (*entry[K, V], Cursor) {
	if data == nil {
		return nil, ""
	}
	f, value, err := c.decodeValue(key, data)
	if err != nil {
		c.counts.badEntries.Add(1)
		c.warn("freshet: a stored entry is unusable, and counts as a miss", err)
		return nil, ""
	}
	// Only wall clocks can carry an age between processes. One that is behind the
	// writer's still gives the entry no more than its whole lifetime.
	age := min(max(c.hub.clock.wall().UnixNano()-f.loaded, 0), int64(forever))
	life := lifespan{loaded: c.hub.clock.now() - instant(age), asOf: min(d.view.began.get(), d.start), expires: forever, limit: forever}
	if f.expires > 0 {
		life.expires = life.loaded.add(f.expires)
	}
	if f.limit > 0 {
		life.limit = life.loaded.add(f.limit)
	}
	x := extra{stamp: f.stamp, stamped: f.stamped}
	if f.notFound {
		x.err = ErrNotFound
	}
	return c.newEntry(a, value, c.undeclared(a.owner, f.tags), &x, d.view, life), f.cursor
}

var errOtherType = errors.New("it was written for another type, codec or Spec.Version")

func (c *Typed[K, V]) decodeValue(key string, data []byte) (f frame, value V, err error) {
	if err = f.decode(key, data, c.hub.packer); err != nil {
		return f, value, err
	}
	if f.fingerprint != c.fingerprint {
		return f, value, errOtherType
	}
	if !f.notFound {
		defer recoverCodec(&err)
		value, err = c.codec.Decode(f.body)
	}
	return f, value, err
}
