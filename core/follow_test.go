package core_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/versioned"
)

func TestSteadyReadsNeverWaitAndAnIdleHubStopsPolling(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		p.toLog.latency.Store(int64(10 * time.Millisecond))
		c := p.probe()
		w.reads(acme, c, "v1", core.FromProvider)
		for range 20 {
			pass(333 * time.Millisecond)
			began := time.Now()
			w.reads(acme, c, "v1", core.FromLocal)
			equal(w, "wait", time.Since(began), 0)
		}
		pass(2 * time.Second)
		polls := p.toLog.calls.Load()
		pass(time.Hour)
		equal(w, "calls to the log while idle", p.toLog.calls.Load(), polls)

		w.write()
		w.must(w.process().probe().Invalidate(acme, 1))
		pass(bound)
		w.reads(acme, c, "v2", core.FromProvider)
	})
}

func TestSlowLogKeepsTheBoundFromWhenEachReadBegan(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		p.toLog.latency.Store(int64(3 * bound))
		c, elsewhere := p.probe(), w.process().probe()
		for round := range 10 {
			w.reads(acme, c, w.current(), 0)
			pass(time.Duration(round) * bound / 3) // a read of the log is on its way back
			w.write()
			w.must(elsewhere.Invalidate(acme, 1))
			pass(bound)
			w.reads(acme, c, w.current(), core.FromProvider)
			w.reads(acme, c, w.current(), core.FromLocal)
		}
	})
}

func TestStrictReadersShareALaterReadOfTheLog(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		c := p.probe()
		w.reads(acme, c, "v1", core.FromProvider)
		release := p.toLog.reply.arm()
		early := begin(core.Strict(acme), c)
		w.write()
		w.must(w.process().probe().Invalidate(acme, 1))
		before := p.toLog.calls.Load()
		var late []<-chan reply
		for range 20 {
			late = append(late, begin(core.Strict(acme), c))
		}
		release()
		w.must((<-early).err)
		for _, r := range late {
			w.is(<-r, "v2", 0)
		}
		equal(w, "reads of the log", p.toLog.calls.Load()-before, 1)
	})
}

func TestEachCacheKeepsItsOwnBound(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		tight := p.probe(named("tight"), func(s *spec) { s.MaxStaleness = time.Millisecond })
		loose := p.probe(named("loose"), func(s *spec) { s.MaxStaleness = time.Minute })
		w.reads(acme, tight, "v1", core.FromProvider)
		w.reads(acme, loose, "v1", core.FromProvider)
		w.write()
		w.must(w.process().InvalidateCache(nobody, "tight"))
		pass(time.Millisecond)
		w.reads(acme, tight, "v2", core.FromProvider)
		p.toLog.cut.Store(true)
		pass(59 * time.Second)
		w.reads(acme, loose, "v1", core.FromLocal)
		pass(time.Second)
		w.reads(acme, loose, "v2", core.FromProvider)
	})
}

func TestLostLogMakesEverythingOlderStale(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		c := p.probe()
		w.reads(acme, c, "v1", core.FromProvider)
		w.write()
		w.must(w.process().probe().Invalidate(acme, 1))
		w.loseLog()
		pass(bound)
		w.reads(acme, c, "v2", core.FromProvider)
		equal(w, "gaps", p.Stats().Gaps, 1)
	})
}

func manyTags(prefix string, n int) []string {
	tags := make([]string, n)
	for i := range tags {
		tags[i] = fmt.Sprint(prefix, i)
	}
	return tags
}

func TestFollowerLeftBehindAsksTheLogByTag(t *testing.T) {
	inWorld(t, func(w *world) {
		p, other := w.process(), w.process()
		kept, changed := p.probe(named("kept")), p.probe(with(versioned.On("album")))
		w.reads(acme, kept, "v1", core.FromProvider)
		w.reads(acme, changed, "v1", core.FromProvider)
		w.write()
		w.must(other.Invalidate(nobody, append([]string{"album"}, manyTags("other:", 11_000)...)...))
		pass(bound)
		w.reads(acme, changed, "v2", core.FromProvider)
		asks := p.asks.Load()
		w.reads(acme, kept, "v1", core.FromLocal)
		w.reads(acme, kept, "v1", core.FromLocal)
		equal(w, "questions", p.asks.Load()-asks, 1)
	})
}

func TestChangeThatTheTableHasForgottenStillCounts(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		c := p.probe(with(versioned.On("album")))
		w.reads(acme, c, "v1", core.FromProvider)
		w.write()
		w.must(p.Invalidate(nobody, "album"))
		for round := range 4 {
			w.must(p.Invalidate(nobody, manyTags(fmt.Sprint("other", round, "-"), 9000)...))
		}
		w.reads(acme, c, "v2", core.FromProvider)
		equal(w, "the log was asked", p.asks.Load() > 0, true)
	})
}

func TestHubWithNoLocalAsksOnceAboutAnOlderEntry(t *testing.T) {
	inWorld(t, func(w *world) {
		first := w.process()
		w.reads(acme, first.probe(), "v1", core.FromProvider)
		w.must(first.Invalidate(nobody, "unrelated"))
		p := w.process(noLocal)
		c := p.probe()
		for range 5 {
			w.reads(acme, c, "v1", core.FromStore)
		}
		equal(w, "questions", p.asks.Load(), 1)
		w.must(c.Invalidate(acme, 1))
		w.reads(acme, c, "v1", core.FromProvider)
	})
}

func TestNamespacesShareOnlyChangesThatHaveNone(t *testing.T) {
	inWorld(t, func(w *world) {
		in := func(name string) process { return w.process(func(cfg *core.Config) { cfg.Namespace = name }) }
		onAlbum := with(versioned.On("album"))
		red, blue, plain := in("red"), in("blue"), in("")
		c, strict := red.probe(onAlbum), core.Strict(acme)
		w.reads(acme, blue.probe(onAlbum), "v1", core.FromProvider)
		w.reads(acme, c, "v1", core.FromProvider)

		w.must(blue.Invalidate(nobody, "album"))
		w.must(blue.InvalidateAll(nobody))
		w.must(plain.InvalidateCache(nobody, "album"))
		w.reads(strict, c, "v1", core.FromLocal)
		w.reads(strict, in("red").probe(onAlbum), "v1", core.FromStore)

		for _, change := range []func() error{
			func() error { return plain.Invalidate(nobody, "album") },
			func() error { return red.Invalidate(nobody, "album") },
			func() error { return red.InvalidateAll(nobody) },
		} {
			w.write()
			w.must(change())
			w.must(plain.Invalidate(nobody, "unrelated"))
			w.reads(strict, in("red").probe(onAlbum), w.current(), core.FromProvider)
			w.reads(strict, c, w.current(), core.FromStore)
		}
	})
}

func TestBatchOfInvalidationsIsOneAppendEvenIfItFails(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		c := p.probe()
		w.reads(acme, c, "v1", core.FromProvider)
		before := p.toLog.calls.Load()
		w.mustFail(p.Batch(acme, func(ctx context.Context) error {
			w.must(c.Invalidate(ctx, 1))
			w.must(p.Invalidate(ctx, "artist"))
			return errDown
		}), errDown)
		equal(w, "an append and a read", p.toLog.calls.Load()-before, 2)
		w.reads(acme, c, "v1", core.FromProvider)
	})
}

func TestInvalidationOfACancelledRequestIsRecorded(t *testing.T) {
	inWorld(t, func(w *world) {
		here, there := w.process().probe(), w.process().probe()
		w.reads(acme, here, "v1", core.FromProvider)
		w.write()
		ctx, cancel := context.WithCancel(acme)
		cancel()
		w.must(here.Invalidate(ctx, 1))
		w.reads(acme, here, "v2", core.FromProvider)
		w.reads(core.Strict(acme), there, "v2", 0)
	})
}

func TestPositionsTellWhatChangedBetweenThem(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		before, err := p.Position(acme)
		w.must(err)
		w.must(w.process().InvalidateTenant(nobody, "acme", "album:3"))
		after, err := p.Position(core.Strict(acme))
		w.must(err)
		tags, known := p.ChangesBetween(before, after)
		equal(w, "changes", fmt.Sprint(tags, known), "[album:3 (tenant acme)] true")
		equal(w, "recent changes", p.RecentChanges(5)[0].Tag, tags[0])

		sets := [][]core.Tag{{core.DependencyTag("album:3", "acme")}, {core.DependencyTag("album:3", "globex")}}
		answers, err := w.process().Hub.Changed(acme, core.PositionAt(before.Cursor()), sets)
		equal(w, "answers to another process", fmt.Sprint(answers, err), "[true false] <nil>")
		p.toLog.cut.Store(true)
		answers, err = p.Hub.Changed(core.Strict(acme), core.PositionAt(before.Cursor()), sets)
		w.mustFail(err, core.ErrLogUnavailable)
		equal(w, "answers in an outage", fmt.Sprint(answers), "[true true]")
	})
}
