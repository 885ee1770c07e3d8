package core

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"time"
)

// Limits that hold for every hub.
const (
	// MaxKeyBytes is the most bytes that an encoded key and its scope may take.
	MaxKeyBytes = 64 << 10
	// MaxBatch is the most keys in one call to [Typed.GetMany].
	MaxBatch = 10_000
)

// Config describes a [Hub]. The zero value is a hub for one process.
type Config struct {
	// Local holds decoded values, and is closed with the hub. A hub with neither
	// Local nor Store keeps 10,000 entries in a plain map.
	Local Local
	// Store holds entries that processes share. It is optional.
	Store Store
	// Log records invalidations. If it is nil, a Store that is also a Log serves
	// as both, and a hub with no Store uses a log of its own.
	Log Log

	// Namespace keeps applications on one server apart: their entries, and what
	// they invalidate. Changes recorded with no namespace, as a trigger's are,
	// reach the tags of every namespace. It has up to 64 letters, digits, dots,
	// hyphens and underscores.
	Namespace string
	// MaxStaleness is how long after a change is recorded another process may
	// still serve the old value. The default is 100 ms. A cache can set its own.
	MaxStaleness time.Duration
	// Timeout bounds each call to the store and the log. The default is 1 s.
	// Calls share timers, so one may be given up to a 256th less.
	Timeout time.Duration
	// Retention is how long the store keeps an entry that has no lifetime. The
	// default is 24 hours.
	Retention time.Duration

	// MaxValueBytes is the most bytes that an encoded value may take in the
	// store. A larger one is returned and kept locally. The default is 8 MiB.
	MaxValueBytes int
	// MaxTags is the most tags that an entry holds. More collapse to coarser
	// ones: rows to their domain, then tenants to all, then to every change. The
	// default is 256.
	MaxTags int
	// CompressAbove is the encoded size in bytes above which a value is
	// compressed for the store. The default is 4 KiB; a negative size means never.
	CompressAbove int

	// Logger reports outages and unusable entries. The default is slog.Default.
	Logger *slog.Logger
	// Observer, if set, is told of every load.
	Observer Observer
	// Clock replaces the system's clock in judging ages and bounds, for tests.
	// Timeouts and polling still run on real timers.
	Clock func() time.Time
}

var plainName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// complete checks the configuration and fills in its defaults, the log aside.
func (c *Config) complete() error {
	if c.Namespace != "" && !plainName.MatchString(c.Namespace) {
		return fmt.Errorf("Config.Namespace %q must match %s", c.Namespace, plainName)
	}
	if err := notNegative("Config", map[string]int64{
		"MaxStaleness": int64(c.MaxStaleness), "Timeout": int64(c.Timeout), "Retention": int64(c.Retention),
		"MaxValueBytes": int64(c.MaxValueBytes), "MaxTags": int64(c.MaxTags),
	}); err != nil {
		return err
	}
	if c.Log == nil && c.Store != nil {
		log, ok := c.Store.(Log)
		if !ok {
			return fmt.Errorf("Config.Store (%T) is not a Log, so other processes would miss invalidations: set Config.Log", c.Store)
		}
		c.Log = log
	}
	if c.Local == nil && c.Store == nil {
		c.Local = newMapLocal()
	}
	c.MaxStaleness = cmp.Or(c.MaxStaleness, 100*time.Millisecond)
	c.Timeout = cmp.Or(c.Timeout, time.Second)
	c.Retention = cmp.Or(c.Retention, 24*time.Hour)
	c.MaxValueBytes = cmp.Or(c.MaxValueBytes, 8<<20)
	c.MaxTags = cmp.Or(c.MaxTags, 256)
	c.CompressAbove = cmp.Or(c.CompressAbove, 4<<10)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	return nil
}

func notNegative(owner string, fields map[string]int64) error {
	var errs []error
	for name, n := range fields {
		if n < 0 {
			errs = append(errs, fmt.Errorf("%s.%s is negative", owner, name))
		}
	}
	return errors.Join(errs...)
}
