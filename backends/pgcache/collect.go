package pgcache

import (
	"context"
	"time"
)

const (
	// collectBatch bounds the rows that one transaction of Collect takes.
	collectBatch = 2000
	// stepTimeout keeps a silent server from stopping background work for good.
	stepTimeout = time.Minute
)

// Collected counts the rows that [Backend.Collect] dealt with.
type Collected struct {
	// Expired entries, locks and tokens were removed.
	Expired int `json:"expired"`
	// Compacted changes left the log.
	Compacted int `json:"compacted"`
	// Forgotten tags were beyond [Options.MaxTags].
	Forgotten int `json:"forgotten"`
}

// Collect removes what has expired and compacts the log. It works in small
// transactions, and skips what another process is collecting.
func (b *Backend) Collect(ctx context.Context) (Collected, error) {
	var c Collected
	if err := b.do(ctx, "collecting", call("select @schema@.begin_epoch()")); err != nil {
		return c, err
	}
	steps := []struct {
		count *int
		statement
	}{
		{&c.Compacted, call("select @schema@.compact_log($1, $2)", b.opts.LogWindow, collectBatch)},
		{&c.Forgotten, call("select @schema@.forget_marks($1, $2)", b.opts.MaxTags, collectBatch)},
		{&c.Expired, call("select @schema@.collect_expired('@schema@.store', $1)", collectBatch)},
		{&c.Expired, call("select @schema@.collect_expired('@schema@.locks', $1)", collectBatch)},
		{&c.Expired, call("select @schema@.collect_expired('@schema@.tokens', $1)", collectBatch)},
	}
	// Steps take turns, so that one with endless work starves no other.
	for len(steps) > 0 {
		step := steps[0]
		steps = steps[1:]
		var n int
		stepCtx, cancel := context.WithTimeout(ctx, stepTimeout)
		err := b.do(stepCtx, "collecting", step.statement, &n)
		cancel()
		if err != nil {
			return c, err
		}
		*step.count += n
		if n >= collectBatch {
			steps = append(steps, step)
		}
	}
	return c, nil
}
