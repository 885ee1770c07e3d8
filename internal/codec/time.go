package codec

import (
	"encoding/binary"
	"io/fs"
	"reflect"
	"sync"
	"time"
	"unsafe"
)

// The kinds of location. All but UTC are followed by the zone's abbreviation and
// offset, and a named location then by its name.
const (
	zoneUTC = iota
	zoneFixed
	zoneLocal
	zoneNamed
	zoneKinds
)

// isTime reports whether t is time.Time or is defined as one.
func isTime(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t.ConvertibleTo(reflect.TypeFor[time.Time]())
}

func encodeTime(e *encoder, p unsafe.Pointer) error {
	e.buf = appendTime(e.buf, *(*time.Time)(p))
	return nil
}

func appendTime(dst []byte, t time.Time) []byte {
	dst = binary.AppendVarint(dst, t.Unix())
	dst = binary.AppendUvarint(dst, uint64(t.Nanosecond()))
	kind := zoneKind(t)
	dst = append(dst, kind)
	if kind == zoneUTC {
		return dst
	}
	abbreviation, offset := t.Zone()
	dst = binary.AppendVarint(appendString(dst, abbreviation), int64(offset))
	if kind == zoneNamed {
		dst = appendString(dst, t.Location().String())
	}
	return dst
}

func zoneKind(t time.Time) byte {
	switch t.Location() {
	case time.UTC:
		return zoneUTC
	case time.Local:
		return zoneLocal
	}
	// A fixed zone may bear the name of a real location, as "CET" does.
	abbreviation, _ := t.Zone()
	if start, end := t.ZoneBounds(); start.IsZero() && end.IsZero() && abbreviation == t.Location().String() {
		return zoneFixed
	}
	return zoneNamed
}

func decodeTime(d *decoder, p unsafe.Pointer) error {
	seconds, err := d.varint()
	if err != nil {
		return err
	}
	nanoseconds, err := d.choice(int(time.Second))
	if err != nil {
		return err
	}
	*(*time.Time)(p), err = d.inZone(time.Unix(seconds, int64(nanoseconds)))
	return err
}

// inZone reads a zone and puts t in it. If this process lacks the writer's
// location, or has other rules for it, t gets a fixed zone that reads the same.
func (d *decoder) inZone(t time.Time) (time.Time, error) {
	kind, err := d.choice(zoneKinds)
	if kind == zoneUTC {
		return t.UTC(), err
	}
	abbreviation, err := d.text()
	if err != nil {
		return t, err
	}
	offset, err := d.varint()
	if err != nil {
		return t, err
	}
	var location *time.Location
	switch kind {
	case zoneLocal:
		location = time.Local
	case zoneNamed:
		name, err := d.text()
		if err != nil {
			return t, err
		}
		location = locations.load(name)
	}
	if location != nil {
		t = t.In(location)
		if a, o := t.Zone(); a == string(abbreviation) && int64(o) == offset {
			return t, nil
		}
	}
	return t.In(time.FixedZone(string(abbreviation), int(offset))), nil
}

// The zone database has about 600 names, none of them half as long as this.
const (
	maxLocations    = 2048
	maxLocationName = 80
)

var locations = locationCache{byName: map[string]*time.Location{}}

// A locationCache remembers time.LoadLocation, which reads a file on each call.
type locationCache struct {
	mu     sync.RWMutex
	byName map[string]*time.Location
}

// load returns the named location, or nil.
func (c *locationCache) load(name []byte) *time.Location {
	c.mu.RLock()
	location, ok := c.byName[string(name)]
	c.mu.RUnlock()
	if ok || len(name) > maxLocationName || !fs.ValidPath(string(name)) {
		return location
	}
	location, _ = time.LoadLocation(string(name)) // nil on failure, which is remembered too
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.byName) >= maxLocations {
		clear(c.byName)
	}
	c.byName[string(name)] = location
	return location
}
