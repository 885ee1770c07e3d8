package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/freshet-go/freshet/backends/pgcache"
)

const day = 24 * time.Hour

// parseDuration reads a positive duration: as Go writes it, or in whole days.
func parseDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if days, ok := strings.CutSuffix(text, "d"); ok {
		var n uint64
		if n, err = strconv.ParseUint(days, 10, 63); n <= uint64(math.MaxInt64/day) {
			d = time.Duration(n) * day
		}
	}
	if err != nil || d <= 0 {
		return 0, fmt.Errorf("%q is not a positive duration such as 90d, 12h or 1h30m", text)
	}
	return d, nil
}

func formatDuration(d time.Duration) string {
	switch {
	case d == 0:
		return "-"
	case d%day == 0:
		return fmt.Sprintf("%dd", d/day)
	case d > time.Millisecond:
		return d.Round(10 * time.Microsecond).String()
	}
	return d.String()
}

// parseTime reads an RFC 3339 time, a local time or date, or a duration before now.
func parseTime(text string) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", time.DateTime, time.DateOnly} {
		if t, err := time.ParseInLocation(layout, text, time.Local); err == nil {
			return t, nil
		}
	}
	if ago, err := parseDuration(text); err == nil {
		return time.Now().Add(-ago), nil
	}
	return time.Time{}, fmt.Errorf("%q is not a time such as 2026-03-01T12:00:00Z, 2026-03-01, or 2h for two hours ago", text)
}

// parseAsOf reads "latest", a version, "domain:" and a domain version, or a time.
func parseAsOf(text string) (pgcache.AsOf, error) {
	number, ofDomain := strings.CutPrefix(text, "domain:")
	switch n, err := strconv.ParseUint(number, 10, 64); {
	case text == "latest":
		return pgcache.AsOf{}, nil
	case err == nil && ofDomain:
		return pgcache.AtDomainVersion(n), nil
	case err == nil:
		return pgcache.AtVersion(n), nil
	}
	t, err := parseTime(text)
	if err != nil {
		return pgcache.AsOf{}, fmt.Errorf(`%w, nor a version, "domain:VERSION" or "latest"`, err)
	}
	return pgcache.AtTime(t), nil
}

// parseInto returns a flag's action, which stores what parse makes of its text.
func parseInto[T any](dest *T, parse func(string) (T, error)) func(string) error {
	return func(text string) (err error) {
		*dest, err = parse(text)
		return err
	}
}

// periodFlags adds the flags that narrow a listing.
func periodFlags(cmd *cobra.Command) *pgcache.Period {
	p, flags := new(pgcache.Period), cmd.Flags()
	flags.Func("since", "list from this `time`: RFC 3339, a date, or a duration ago", parseInto(&p.Since, parseTime))
	flags.Func("until", "list up to this `time`", parseInto(&p.Until, parseTime))
	flags.Func("day", "list one local `date`, as YYYY-MM-DD", func(text string) error {
		date, err := time.ParseInLocation(time.DateOnly, text, time.Local)
		if err != nil {
			return errors.New("write it as YYYY-MM-DD")
		}
		whole := pgcache.Day(date)
		p.Since, p.Until = whole.Since, whole.Until
		if !flags.Changed("limit") {
			p.Limit = whole.Limit
		}
		return nil
	})
	flags.IntVar(&p.Limit, "limit", 0, "list at most this many, up to 10000 (default 100, or 10000 with --day)")
	cmd.MarkFlagsMutuallyExclusive("day", "since")
	cmd.MarkFlagsMutuallyExclusive("day", "until")
	return p
}
