package core

import (
	"context"
	"hash/maphash"
	"sync"
)

// A claim is that none of some tags has changed since a view or a cursor.
type claim struct {
	view   *view  // when it was last known true, if in this process
	cursor Cursor // otherwise
	// The tags are those of an entry, which has an id, or else are listed.
	of     *meta
	id     string
	listed []Tag
}

func (c *claim) tags() []Tag {
	if m := c.of; m != nil {
		return m.cache.tagsOf(m.owner, c.id, m.found)
	}
	return c.listed
}

func (c *claim) deps(dst []hashedTag) []hashedTag {
	if c.of != nil {
		return c.of.deps(dst)
	}
	return hashTags(dst, c.listed)
}

// proofs remembers the view at which the log vouched for a cursor and its tags.
// Without it, a hub with no Local would ask on every read of an entry that is
// older than its table.
type proofs struct {
	mu    sync.Mutex
	ticks generations[uint64]
}

const maxProofs = 1 << 15

// prove judges each claim as of at least the confirmed view v. It asks the log,
// in one call, about those that this process cannot settle. If the log does not
// answer they stay unknown.
func (h *Hub) prove(ctx context.Context, v *view, claims []claim) ([]verdict, error) {
	var (
		verdicts  = make([]verdict, len(claims))
		questions []Question
		asked     []int
	)
	for i, c := range claims {
		if verdicts[i] = h.judge(&c); verdicts[i] != unknown {
			continue
		}
		if c.view != nil {
			c.cursor = c.view.cursor()
		}
		questions, asked = append(questions, Question{c.cursor, c.tags()}), append(asked, i)
	}
	if len(questions) == 0 {
		return verdicts, nil
	}

	callCtx := h.timeouts.Start(ctx)
	defer callCtx.Release()
	answers, err := h.log.Changed(callCtx, questions)
	if err = checkCount(err, "Log.Changed", len(answers), len(questions)); err != nil {
		if ctx.Err() == nil {
			h.counts.logErrors.Add(1)
		}
		return verdicts, err
	}
	h.proofs.mu.Lock()
	defer h.proofs.mu.Unlock()
	for n, i := range asked {
		if answers[n] {
			verdicts[i] = changed
			continue
		}
		verdicts[i] = unchanged
		if c := claims[i]; c.view == nil {
			h.proofs.ticks.put(proofKey(c.cursor, c.deps(nil)), v.tick)
		}
	}
	return verdicts, nil
}

// judge settles a claim from what this process knows.
func (h *Hub) judge(c *claim) verdict {
	var buf [8]hashedTag
	table, deps := &h.follower.table, c.deps(buf[:0])
	if c.view != nil {
		return table.sinceTick(c.view.tick, deps)
	}
	if result := table.sinceCursor(h.log, c.cursor, deps); result != unknown {
		return result
	}
	h.proofs.mu.Lock()
	tick, ok := h.proofs.ticks.get(proofKey(c.cursor, deps))
	h.proofs.mu.Unlock()
	if !ok {
		return unknown
	}
	return table.sinceTick(tick, deps)
}

func proofKey(cursor Cursor, deps []hashedTag) uint64 {
	key := maphash.String(hashSeed, string(cursor))
	for _, dep := range deps {
		key += maphash.Comparable(hashSeed, dep)
	}
	return key
}
