package core_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/smart"
	"github.com/freshet-go/freshet/strategies/ttl"
	"github.com/freshet-go/freshet/strategies/versioned"
)

func TestOvertakenLoadIsNeverServedToALaterRead(t *testing.T) {
	changes := map[string]func(p process, c *probe) error{
		"key":   func(_ process, c *probe) error { return c.Invalidate(acme, 1) },
		"tag":   func(p process, _ *probe) error { return p.Invalidate(nobody, "album") },
		"scope": func(p process, _ *probe) error { return p.InvalidateScope(nobody, core.Scope{Tenant: "acme"}) },
	}
	// Each starts a load that reads v1 and is held.
	loads := map[string]func(c *probe) (release func()){
		"read": func(c *probe) func() {
			defer begin(acme, c)
			return c.after.arm()
		},
		"batch": func(c *probe) func() {
			c.w.reads(acme, c, "v1", 0)
			c.w.must(c.Invalidate(acme, 1))
			release := c.after.arm()
			go func() { _, _ = c.GetMany(acme, []int{1}) }()
			synctest.Wait()
			return release
		},
		"refresh": func(c *probe) func() {
			c.w.reads(acme, c, "v1", 0)
			pass(55 * time.Minute)
			defer c.w.reads(acme, c, "v1", core.FromLocal)
			return c.after.arm()
		},
		"load past its timeout": func(c *probe) func() {
			release := c.after.arm()
			c.w.mustFail(lookup(acme, c, 1).err, context.DeadlineExceeded, "LoadTimeout")
			return release
		},
	}
	for loadName, start := range loads {
		for changeName, change := range changes {
			for _, from := range []string{"here", "elsewhere"} {
				t.Run(fmt.Sprint(loadName, "/", changeName, "/", from), func(t *testing.T) {
					inWorld(t, func(w *world) {
						strategies := with(versioned.On("album"), ttl.For(time.Hour), ttl.RefreshAhead(10*time.Minute))
						a, b := w.process(), w.process()
						here, there := a.probe(strategies), b.probe(strategies)
						release := start(here)
						synctest.Wait()
						equal(w, "a load is held", here.after.armed.Load(), nil)
						w.write()
						if from == "here" {
							w.must(change(a, here))
						} else {
							w.must(change(b, there))
						}
						release()
						w.reads(core.Strict(acme), there, "v2", 0)
						w.reads(core.Strict(acme), here, "v2", 0)
					})
				})
			}
		}
	}
}

func TestReadAfterAChangeDoesNotWaitForTheOvertakenLoad(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.process().probe()
		release := c.after.arm()
		first := begin(acme, c)
		w.write()
		w.must(c.Invalidate(acme, 1))
		w.reads(acme, c, "v2", core.FromProvider)
		release()
		w.is(<-first, "v1", core.FromProvider)
		w.reads(acme, c, "v2", core.FromLocal)
	})
}

func TestJoinerRejectsALoadWhoseTagIsFoundLate(t *testing.T) {
	for _, outcome := range []error{nil, core.ErrNotFound, errDown} {
		inWorld(t, func(w *world) {
			p := w.process()
			var held gate
			c := p.derive("album", func(ctx context.Context, _ int) (string, error) {
				value := w.current()
				held.pass()
				core.DependOn(ctx, "artist:3")
				if value == "v1" {
					return value, outcome
				}
				return value, nil
			})
			release := held.arm()
			begin(acme, c)
			w.write()
			w.must(p.Invalidate(nobody, "artist:3"))
			joiner := begin(acme, c)
			release()
			w.is(<-joiner, "v2", core.FromProvider)
		})
	}
}

func TestConstantInvalidationStarvesNoReaderAndBoundsLoads(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		var running, most atomic.Int64
		c := p.derive("album", func(context.Context, int) (string, error) {
			most.Store(max(most.Load(), running.Add(1)))
			defer running.Add(-1)
			time.Sleep(50*time.Millisecond + time.Microsecond)
			return "done", nil
		})
		var readers sync.WaitGroup
		for range 500 {
			w.must(c.Invalidate(acme, 1))
			readers.Go(func() {
				began := time.Now()
				if r := lookup(acme, c, 1); r.err != nil || time.Since(began) > 160*time.Millisecond {
					t.Errorf("a read took %v: %v", time.Since(began), r.err)
				}
			})
			pass(time.Millisecond)
		}
		readers.Wait()
		if most.Load() > 8 {
			t.Errorf("%d loads of one key ran at once", most.Load())
		}
	})
}

func TestReadersWhoWaitedOutAnOldCheckShareTheNext(t *testing.T) {
	inWorld(t, func(w *world) {
		var (
			held   gate
			checks atomic.Int64
		)
		c := w.process().probe(with(smart.Validate(func(context.Context, int) (string, error) {
			checks.Add(1)
			defer held.pass()
			return w.current(), nil
		})))
		w.reads(acme, c, "v1", core.FromProvider)
		release := held.arm()
		begin(acme, c)
		w.write()
		var waiting []<-chan reply
		for range 50 {
			waiting = append(waiting, begin(acme, c))
		}
		release()
		for _, r := range waiting {
			w.is(<-r, "v2", 0)
		}
		equal(w, "checks", checks.Load(), 3)
	})
}

func TestValueCopiedFromTheStoreDoesNotOutliveAChange(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.process(), w.process()
		there, here := a.probe(), b.probe()
		w.reads(acme, there, "v1", core.FromProvider)
		release := b.toData.reply.arm()
		racing := begin(acme, here)
		w.write()
		w.must(here.Invalidate(acme, 1))
		release()
		w.must((<-racing).err)
		w.reads(acme, here, "v2", 0)
	})
}

func TestCallersWhoLeaveDoNotEndASharedLoad(t *testing.T) {
	for _, heldIn := range []string{"provider", "store"} {
		inWorld(t, func(w *world) {
			p := w.process()
			c := p.probe()
			release := c.after.arm()
			if heldIn == "store" {
				release()
				p.toData.latency.Store(int64(time.Millisecond))
				release = func() {}
			}
			first, cancelFirst := context.WithCancel(acme)
			second, cancelSecond := context.WithCancel(acme)
			one, two, three := begin(first, c), begin(second, c), begin(acme, c)
			cancelFirst()
			cancelSecond()
			w.mustFail((<-one).err, context.Canceled)
			w.mustFail((<-two).err, context.Canceled)
			release()
			equal(w, "shared", w.is(<-three, "v1", core.FromProvider).Shared, true)
			equal(w, "loads", c.loads.Load(), 1)
		})
	}
}

func TestPanicAndGoexitReachEveryWaiterWithTheStack(t *testing.T) {
	for word, die := range map[string]func(){"boom": func() { panic("boom") }, "Goexit": runtime.Goexit} {
		inWorld(t, func(w *world) {
			var held gate
			c := w.process().derive("album", func(context.Context, int) (string, error) {
				if w.current() == "v1" {
					held.pass()
					die()
				}
				return w.current(), nil
			}, func(s *spec) { s.MaxLoads, s.LoadLock = 1, time.Hour })
			release := held.arm()
			waiters := []<-chan reply{begin(acme, c), begin(acme, c)}
			release()
			for _, waiter := range waiters {
				err := (<-waiter).err
				w.mustFail(err, nil, word, "loading_test.go")
				_, ok := errors.AsType[*core.PanicError](err)
				equal(w, "a PanicError", ok, true)
			}
			w.write()
			w.reads(acme, c, "v2", core.FromProvider)
		})
	}
}

func TestRefreshOutlivesItsRequestAndKeepsItsValues(t *testing.T) {
	type key struct{}
	inWorld(t, func(w *world) {
		var held gate
		c := w.process().derive("album", func(ctx context.Context, _ int) (string, error) {
			held.pass()
			return fmt.Sprint(ctx.Value(key{})), ctx.Err()
		}, with(ttl.For(time.Hour), ttl.RefreshAhead(time.Minute)))
		w.reads(context.WithValue(acme, key{}, "first"), c, "first", core.FromProvider)
		pass(time.Hour - time.Second)

		release := held.arm()
		request, cancel := context.WithCancel(context.WithValue(acme, key{}, "second"))
		w.reads(request, c, "first", core.FromLocal)
		cancel()
		synctest.Wait()
		w.reads(acme, c, "first", core.FromLocal)
		release()
		pass(time.Minute)
		w.reads(acme, c, "second", core.FromLocal)
		equal(w, "loads", c.Stats().Loads, 2)
	})
}

func TestProvidersThatReadEachOtherGetAnErrorNamingTheCycle(t *testing.T) {
	setUp := func(w *world, held *gate) (hen, egg *core.Typed[int, string]) {
		p := w.process()
		hen = p.derive("hen", func(ctx context.Context, key int) (string, error) {
			held.pass()
			return egg.Get(ctx, key)
		})
		egg = p.derive("egg", func(ctx context.Context, key int) (string, error) { return hen.Get(ctx, key) })
		return hen, egg
	}
	inWorld(t, func(w *world) {
		hen, _ := setUp(w, &gate{})
		w.mustFail(lookup(acme, hen, 1).err, core.ErrCycle, "hen(1) -> egg(1) -> hen(1)")
		w.mustFail(lookup(core.Bypass(acme), hen, 1).err, core.ErrCycle, "hen(1) -> egg(1) -> hen(1)")
	})
	inWorld(t, func(w *world) {
		var held gate
		hen, egg := setUp(w, &held)
		release := held.arm()
		fromHen, fromEgg := begin(acme, hen), begin(acme, egg)
		release()
		w.mustFail((<-fromHen).err, core.ErrCycle, "hen(1)", "egg(1)")
		w.mustFail((<-fromEgg).err, core.ErrCycle, "hen(1)", "egg(1)")
	})
}

func TestMaxLoadsCapsTheProviderButNotItsOwnReads(t *testing.T) {
	inWorld(t, func(w *world) {
		var c *core.Typed[int, string]
		c = w.process().derive("album", func(ctx context.Context, key int) (string, error) {
			if key > 100 {
				return c.Get(ctx, key-1)
			}
			time.Sleep(time.Second)
			return "done", nil
		}, func(s *spec) { s.MaxLoads = 2 })
		began := time.Now()
		values, err := c.GetMany(acme, []int{1, 2, 3, 4, 5, 6})
		w.must(err)
		equal(w, "values", len(values), 6)
		equal(w, "time for six loads, two at a time", time.Since(began), 3*time.Second)
		w.is(lookup(acme, c, 105), "done", core.FromProvider)
	})
}

func TestMaxLoadsYieldsToALoadThatItsHolderWaitsFor(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		var (
			held         gate
			capped, free *core.Typed[int, string]
		)
		capped = p.derive("capped", func(ctx context.Context, key int) (string, error) {
			if key == 1 {
				return free.Get(ctx, 1)
			}
			return "done", nil
		}, func(s *spec) { s.MaxLoads = 1 })
		free = p.derive("free", func(ctx context.Context, _ int) (string, error) {
			held.pass()
			return capped.Get(ctx, 2)
		})
		release := held.arm()
		begin(acme, free)
		holder := begin(acme, capped)
		release()
		w.is(<-holder, "done", core.FromProvider)
	})
}

func TestLoadLockPassesOnWhenItsHolderOutlivesIt(t *testing.T) {
	inWorld(t, func(w *world) {
		locked := func(s *spec) { s.LoadLock = time.Second }
		a, b, c := w.process().probe(locked), w.process().probe(locked), w.process().probe(locked)
		a.fail.Store(&errDown)
		releaseA, releaseB := a.after.arm(), b.after.arm()
		begin(acme, a)
		second := begin(acme, b)
		pass(900 * time.Millisecond)
		equal(w, "loads while the lock holds", b.loads.Load(), 0)
		pass(200 * time.Millisecond)
		equal(w, "loads once it has lapsed", b.loads.Load(), 1)

		releaseA() // it must not release the lock that has passed on
		third := begin(acme, c)
		pass(200 * time.Millisecond)
		releaseB()
		w.is(<-second, "v1", core.FromProvider)
		w.is(<-third, "v1", core.FromStore)
	})
}

func TestWithheldResultIsNeitherSharedNorKept(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		var (
			held  gate
			loads atomic.Int64
		)
		inner := p.derive("inner", func(ctx context.Context, _ int) (string, error) {
			n := loads.Add(1)
			held.pass()
			core.Withhold(ctx)
			return fmt.Sprint(n), nil
		})
		outer := p.derive("outer", inner.Get)
		release := held.arm()
		first, second := begin(acme, outer), begin(acme, outer)
		release()
		w.is(<-first, "1", core.FromProvider)
		w.is(<-second, "2", core.FromProvider)
		w.reads(acme, outer, "3", core.FromProvider)
	})
}

func TestBypassSharesNoLoadAndLeavesNoEntry(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		inner := p.probe()
		outer := p.derive("outer", inner.Get)
		release := inner.after.arm()
		shared := begin(acme, outer)
		w.write()
		w.reads(core.Bypass(acme), outer, "v2", core.FromProvider)
		release()
		w.is(<-shared, "v1", core.FromProvider)
		w.reads(acme, outer, "v1", core.FromLocal)

		w.must(inner.Set(core.Bypass(acme), 1, "uncommitted"))
		w.reads(acme, outer, "v2", core.FromProvider)
	})
}

func TestCloseEndsLoadsAndRefusesLaterCalls(t *testing.T) {
	inWorld(t, func(w *world) {
		p := w.process()
		c := p.probe()
		w.is(lookup(acme, c, 2), "v1", core.FromProvider)
		release := c.after.arm()
		waiting := begin(acme, c)
		ctx, cancel := context.WithTimeout(nobody, time.Second)
		defer cancel()
		w.mustFail(p.Shutdown(ctx), context.DeadlineExceeded, "loads still running")
		w.mustFail((<-waiting).err, core.ErrClosed)
		release()
		w.mustFail(lookup(acme, c, 2).err, core.ErrClosed)
		w.mustFail(c.Set(acme, 2, "x"), core.ErrClosed)
		w.mustFail(p.Invalidate(nobody, "album"), core.ErrClosed)
	})
}
