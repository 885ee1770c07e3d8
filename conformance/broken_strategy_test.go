package conformance_test

import (
	"context"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/freshet-go/freshet/conformance"
	"github.com/freshet-go/freshet/core"
)

var strategyFlaws = map[flaw]string{
	"overwrites the TTL":    "KeepsWhatOthersDecided",
	"overwrites tags":       "KeepsWhatOthersDecided",
	"overwrites hooks":      "KeepsWhatOthersDecided",
	"shares its tags":       "PlansEachCacheApart",
	"never caches":          "KeepsEntriesWhileNothingChanges",
	"never notices":         "EndsOutdatedEntries",
	"notices only once":     "EndsOutdatedEntries",
	"clears after the load": "NoticesAChangeDuringALoad",
	"stamps one key":        "ServesConcurrentReaders",
}

func runStrategy(t *testing.T, f flaw) {
	conformance.Strategy(t, func(*testing.T) conformance.StrategyFixture {
		s := &dirtyFlag{flaw: f, tags: []string{"album"}}
		return conformance.StrategyFixture{Strategy: s, Change: s.mark}
	})
}

// A dirtyFlag is a strategy whose stamp moves on when it is marked.
type dirtyFlag struct {
	flaw flaw
	tags []string

	mu    sync.Mutex
	dirty bool
	stamp int
}

func (s *dirtyFlag) Apply(p *core.Plan) error {
	switch s.flaw {
	case "overwrites the TTL":
		p.TTL = time.Hour
	case "overwrites tags", "shares its tags":
		p.Tags = s.tags
	case "overwrites hooks":
		p.Hooks = nil
	case "clears after the load":
		p.Hooks = append(p.Hooks, core.WriteHook[int, string](func(context.Context, int) func(string) {
			return func(string) { s.set(false) }
		}))
	}
	p.Hooks = append(p.Hooks, core.StampHook[int](s.stamps))
	return nil
}

func (s *dirtyFlag) set(dirty bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dirty = dirty
}

func (s *dirtyFlag) mark(context.Context, *core.Hub, int) error {
	s.set(s.flaw != "never notices")
	return nil
}

func (s *dirtyFlag) stamps(_ context.Context, keys []int) (map[int]string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dirty && (s.flaw != "notices only once" || s.stamp == 0) || s.flaw == "never caches" {
		s.stamp, s.dirty = s.stamp+1, false
	}
	stamps := map[int]string{}
	for _, key := range keys {
		if key == 1 || s.flaw != "stamps one key" {
			stamps[key] = strconv.Itoa(s.stamp)
		}
	}
	return stamps, nil
}
