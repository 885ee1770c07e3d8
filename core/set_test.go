package core_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/ttl"
)

func TestOverlappingSetsAgreeOnTheLaterOne(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.process()
		first, second := a.probe(), w.process().probe()
		w.reads(acme, first, "v1", 0)
		release := a.toData.reply.arm()
		var setting sync.WaitGroup
		setting.Go(func() { w.must(first.Set(acme, 1, "first")) })
		pass(time.Millisecond)
		w.must(second.Set(acme, 1, "second"))
		release()
		setting.Wait()
		w.reads(acme, first, "second", core.FromStore)
		w.reads(acme, second, "second", core.FromLocal)
	})
}

func TestReadDuringASetWaitsForItRatherThanLoading(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		c := p.probe(func(s *spec) { s.LocalOnly = true })
		w.reads(acme, c, "v1", core.FromProvider)
		release := p.toLog.reply.arm() // holds Set once the log has its change
		var setting sync.WaitGroup
		setting.Go(func() { w.must(c.Set(acme, 1, "set")) })
		pass(time.Millisecond)
		during := begin(core.Strict(acme), c)
		release()
		setting.Wait()
		w.is(<-during, "set", core.FromLocal)
		equal(w, "loads", c.loads.Load(), 1)
	})
}

func TestAnotherProcessesLateWriteDoesNotEraseASet(t *testing.T) {
	for name, late := range map[string]func(c *probe, set func()){
		"load": func(c *probe, set func()) {
			release := c.after.arm()
			begin(acme, c)
			set()
			release()
		},
		"renewal": func(c *probe, set func()) {
			c.w.reads(acme, c, "v1", core.FromProvider)
			pass(20 * time.Millisecond)
			set()
			c.w.reads(acme, c, "v1", core.FromLocal)
			pass(time.Millisecond)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				sliding := with(ttl.Sliding(bound))
				writer := w.process(noLocal).probe(sliding)
				late(w.process().probe(sliding), func() { w.must(writer.Set(acme, 1, "set")) })
				w.reads(acme, writer, "set", core.FromStore)
			})
		})
	}
}

func TestSetIsKeptAfterAFailedOneAndForACallerThatLeft(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		c := p.probe()
		p.toLog.cut.Store(true)
		w.mustFail(c.Set(acme, 1, "first"), core.ErrLogUnavailable)
		pass(time.Millisecond)
		p.toLog.cut.Store(false)
		ctx, cancel := context.WithCancel(acme)
		cancel()
		w.must(c.Set(ctx, 1, "second"))
		w.reads(core.Strict(acme), c, "second", core.FromLocal)
	})
}
