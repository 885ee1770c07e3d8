package core_test

import (
	"context"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"weak"

	"github.com/freshet-go/freshet/core"
)

// A sampler is a Local that counts its reads, and evicts only when told.
type sampler struct {
	items   sync.Map
	reads   atomic.Int64
	dropped func(core.Item)
	found   gate // holds a Get that has its answer
}

func (s *sampler) OnDrop(dropped func(core.Item)) { s.dropped = dropped }
func (s *sampler) Close() error                   { return nil }

func (s *sampler) Get(key uint64) (core.Item, bool) {
	s.reads.Add(1)
	held, _ := s.items.Load(key)
	s.found.pass()
	item, ok := held.(core.Item)
	return item, ok
}

func (s *sampler) Set(key uint64, item core.Item) {
	if old, ok := s.items.Swap(key, item); ok {
		s.dropped(old.(core.Item))
	}
}

func (s *sampler) Delete(key uint64) {
	if old, ok := s.items.LoadAndDelete(key); ok {
		s.dropped(old.(core.Item))
	}
}

func (s *sampler) evictAll() {
	for key := range s.items.Range {
		s.Delete(key.(uint64))
	}
}

func (w *world) onSampler() (process, *sampler) {
	local := &sampler{}
	return w.process(func(cfg *core.Config) { *cfg = core.Config{Local: local} }), local
}

func TestASamplerSeesAFractionOfTheReadsOfManyHotEntries(t *testing.T) {
	const keys = 2000
	for name, mode := range map[string]func(context.Context) context.Context{"bounded": context.WithoutCancel, "strict": core.Strict} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				p, local := w.onSampler()
				c := p.derive("album", func(ctx context.Context, key int) (string, error) {
					return core.ScopeOf(ctx).Tenant + strconv.Itoa(key), nil
				})
				readAll := func(times int, pause time.Duration) {
					for i := range times * keys {
						ctx := []context.Context{acme, globex}[i%2]
						key := i % keys / 2
						time.Sleep(pause)
						w.is(lookup(mode(ctx), c, key), core.ScopeOf(ctx).Tenant+strconv.Itoa(key), 0)
					}
				}
				share := func(pause time.Duration) float64 {
					local.reads.Store(0)
					readAll(5, pause)
					return float64(local.reads.Load()) / (5 * keys)
				}
				readAll(100, 0)
				// Those that the front has no room for are in both.
				if flood, calm := share(0), share(time.Millisecond); flood > 0.2 || calm-flood < 0.02 || calm-flood > 0.09 {
					w.Fatalf("the Local saw %.3f of a flood of reads, and %.3f of others", flood, calm)
				}
				equal(w, "loads", c.Stats().Loads, keys)
			})
		})
	}
}

func TestAHotEntryIsFreedWhenTheLocalDropsIt(t *testing.T) {
	inWorld(t, func(w *world) {
		p, local := w.onSampler()
		c, err := core.Define(p.Hub, core.Spec[int, *[64]byte]{
			Name: "album", Scope: core.Global,
			Provider: core.ProviderFunc[int, *[64]byte](func(context.Context, int) (*[64]byte, error) { return new([64]byte), nil }),
		})
		w.must(err)
		values := make([]weak.Pointer[[64]byte], 500)
		for i := range 100 * len(values) {
			value, err := c.Get(nobody, i%len(values))
			w.must(err)
			if i < len(values) {
				values[i] = weak.Make(value)
			}
		}
		local.evictAll()
		pass(0)
		runtime.GC()
		for key, value := range values {
			if value.Value() != nil {
				w.Fatalf("the value of key %d is still held", key)
			}
		}
	})
}

func TestAnEntrysSizeCountsALongOwnerThatItDoesNotShare(t *testing.T) {
	inWorld(t, func(w *world) {
		p, local := w.onSampler()
		w.reads(core.WithScope(nobody, core.Scope{Tenant: strings.Repeat("t", 5000)}), p.probe(), "v1", core.FromProvider)
		var size int64
		for _, item := range local.items.Range {
			size += item.(core.Item).Size()
		}
		equal(w, "kilobytes", size/1000, 5)
	})
}

func TestAnEntryDroppedAsItIsReadIsNotKept(t *testing.T) {
	inWorld(t, func(w *world) {
		p, local := w.onSampler()
		c := p.probe()
		// One read in sixteen would keep it.
		for range 500 {
			w.reads(acme, c, "v1", core.FromProvider)
			release := local.found.arm()
			reading := begin(acme, c)
			local.evictAll()
			release()
			w.is(<-reading, "v1", core.FromLocal)
		}
	})
}
