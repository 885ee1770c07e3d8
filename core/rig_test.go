package core_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/backends/lrucache"
	"github.com/freshet-go/freshet/core"
)

// These tests force the protocol's races in a bubble of fake time, on a log and
// a store in memory. Package conformance runs it on real servers.

const bound = 100 * time.Millisecond

var (
	acme    = core.WithScope(context.Background(), core.Scope{Tenant: "acme", User: "ann"})
	globex  = core.WithScope(context.Background(), core.Scope{Tenant: "globex", User: "gil"})
	nobody  = context.Background()
	errCut  = errors.New("the link is cut")
	errDown = errors.New("the source is down")
)

// A world is a server and a source, which its hubs share.
type world struct {
	*testing.T
	log atomic.Pointer[core.MemoryLog]

	mu      sync.Mutex
	records map[string]storedRecord
	locks   map[string]storedRecord
	version int
}

type storedRecord struct {
	value []byte
	until time.Time
	rank  core.Rank
}

func inWorld(t *testing.T, test func(w *world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, records: map[string]storedRecord{}, locks: map[string]storedRecord{}, version: 1}
		w.loseLog()
		test(w)
	})
}

func (w *world) loseLog() { w.log.Store(core.NewMemoryLog()) }

// write moves the source to its next version.
func (w *world) write() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.version++
}

func (w *world) current() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return fmt.Sprint("v", w.version)
}

func (w *world) editRecords(edit func([]byte) []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for key, r := range w.records {
		w.records[key] = storedRecord{edit(r.value), r.until, r.rank}
	}
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) mustFail(err, target error, words ...string) {
	w.Helper()
	if err == nil || target != nil && !errors.Is(err, target) {
		w.Fatalf("got error %v, want %v", err, target)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			w.Fatalf("error %q does not mention %q", err, word)
		}
	}
}

func equal[T comparable](w *world, what string, got, want T) {
	w.Helper()
	if got != want {
		w.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// A gate holds the next goroutine that passes, once it is armed.
type gate struct{ armed atomic.Pointer[chan struct{}] }

func (g *gate) arm() (release func()) {
	ch := make(chan struct{})
	g.armed.Store(&ch)
	return func() {
		close(ch)
		synctest.Wait()
	}
}

func (g *gate) pass() {
	if ch := g.armed.Swap(nil); ch != nil {
		<-*ch
	}
}

// A wire is one hub's way to one role of the server.
type wire struct {
	cut, silent atomic.Bool
	latency     atomic.Int64 // on the way back, after the server has answered
	calls       atomic.Int64
	reply       gate
}

func (p *wire) call(ctx context.Context, serve func()) error {
	p.calls.Add(1)
	if p.cut.Load() {
		return errCut
	}
	if p.silent.Load() {
		<-ctx.Done()
	}
	if ctx.Err() == nil {
		serve()
		p.reply.pass()
	}
	if latency := time.Duration(p.latency.Load()); latency > 0 {
		select {
		case <-time.After(latency):
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// A link is one hub's Store, Locker and Log.
type link struct {
	w             *world
	toLog, toData wire
	asks, sets    atomic.Int64
}

func (l *link) Append(ctx context.Context, tags []core.Tag) (c core.Cursor, err error) {
	err = l.toLog.call(ctx, func() { c, _ = l.w.log.Load().Append(ctx, tags) })
	return c, err
}

func (l *link) Read(ctx context.Context, since core.Cursor) (c core.Changes, err error) {
	err = l.toLog.call(ctx, func() { c, _ = l.w.log.Load().Read(ctx, since) })
	return c, err
}

func (l *link) Changed(ctx context.Context, qs []core.Question) (answers []bool, err error) {
	l.asks.Add(1)
	err = l.toLog.call(ctx, func() { answers, _ = l.w.log.Load().Changed(ctx, qs) })
	return answers, err
}

func (l *link) Covers(a, b core.Cursor) bool { return l.w.log.Load().Covers(a, b) }

func (l *link) Rank(c core.Cursor) core.Rank { return l.w.log.Load().Rank(c) }

func (l *link) onData(ctx context.Context, serve func()) error {
	return l.toData.call(ctx, func() {
		l.w.mu.Lock()
		defer l.w.mu.Unlock()
		serve()
	})
}

func (l *link) Get(ctx context.Context, keys []string) ([][]byte, error) {
	values := make([][]byte, len(keys))
	return values, l.onData(ctx, func() {
		for i, key := range keys {
			if r := l.w.records[key]; time.Now().Before(r.until) {
				values[i] = r.value
			}
		}
	})
}

func (l *link) Set(ctx context.Context, records []core.Record) error {
	l.sets.Add(1)
	return l.onData(ctx, func() {
		for _, r := range records {
			if !r.Rank.Before(l.w.records[r.Key].rank) {
				l.w.records[r.Key] = storedRecord{r.Value, time.Now().Add(r.TTL), r.Rank}
			}
		}
	})
}

func (l *link) Lock(ctx context.Context, keys []string, owner string, ttl time.Duration) ([]bool, error) {
	won := make([]bool, len(keys))
	return won, l.onData(ctx, func() {
		for i, key := range keys {
			if won[i] = !time.Now().Before(l.w.locks[key].until); won[i] {
				l.w.locks[key] = storedRecord{value: []byte(owner), until: time.Now().Add(ttl)}
			}
		}
	})
}

func (l *link) Unlock(ctx context.Context, keys []string, owner string) error {
	return l.onData(ctx, func() {
		for _, key := range keys {
			if string(l.w.locks[key].value) == owner {
				delete(l.w.locks, key)
			}
		}
	})
}

// A process is a hub and its link.
type process struct {
	*core.Hub
	*link
}

func (w *world) process(edits ...func(*core.Config)) process {
	l := &link{w: w}
	local, err := lrucache.New(lrucache.Options{})
	w.must(err)
	cfg := core.Config{Local: local, Store: l, Logger: slog.New(slog.DiscardHandler)}
	for _, edit := range edits {
		edit(&cfg)
	}
	hub, err := core.New(cfg)
	w.must(err)
	w.Cleanup(func() { _ = hub.Close() })
	return process{hub, l}
}

func noLocal(cfg *core.Config) { cfg.Local = nil }

// A probe is a cache of the source's version, whose provider can be held after
// it has read the source, or made to fail.
type probe struct {
	*core.Typed[int, string]
	w     *world
	loads atomic.Int64
	after gate
	fail  atomic.Pointer[error]
}

type spec = core.Spec[int, string]

func (p process) probe(edits ...func(*spec)) *probe {
	c := &probe{w: p.w}
	s := spec{Name: "album", Scope: core.PerTenant, Provider: provider(func(context.Context, int) (string, error) {
		c.loads.Add(1)
		value, err := p.w.current(), c.fail.Load()
		c.after.pass()
		if err != nil {
			return "", *err
		}
		return value, nil
	})}
	c.Typed = p.define(s, edits...)
	return c
}

func (p process) define(s spec, edits ...func(*spec)) *core.Typed[int, string] {
	p.w.Helper()
	for _, edit := range edits {
		edit(&s)
	}
	c, err := core.Define(p.Hub, s)
	p.w.must(err)
	return c
}

type provider = core.ProviderFunc[int, string]

// derive defines a cache whose provider is load.
func (p process) derive(name string, load provider, edits ...func(*spec)) *core.Typed[int, string] {
	return p.define(spec{Name: name, Scope: core.PerTenant, Provider: load}, edits...)
}

func with(strategies ...core.Strategy) func(*spec) {
	return func(s *spec) { s.Strategies = append(s.Strategies, strategies...) }
}

func named(name string) func(*spec) { return func(s *spec) { s.Name = name } }

// A reply is the result of a Lookup.
type reply struct {
	value string
	info  core.Info
	err   error
}

type lookuper interface {
	Lookup(context.Context, int) (string, core.Info, error)
}

func lookup(ctx context.Context, c lookuper, key int) (r reply) {
	r.value, r.info, r.err = c.Lookup(ctx, key)
	return r
}

// begin starts a read of key 1, and returns once it has ended or is blocked.
func begin(ctx context.Context, c lookuper) <-chan reply {
	done := make(chan reply, 1)
	go func() { done <- lookup(ctx, c, 1) }()
	synctest.Wait()
	return done
}

// is checks a reply. A source of zero accepts any.
func (w *world) is(r reply, value string, source core.Source) core.Info {
	w.Helper()
	if r.err != nil || r.value != value || source != 0 && r.info.Source != source {
		w.Fatalf("got %q from %v (error %v), want %q from %v", r.value, r.info.Source, r.err, value, source)
	}
	return r.info
}

// reads checks a read of key 1.
func (w *world) reads(ctx context.Context, c lookuper, value string, source core.Source) core.Info {
	w.Helper()
	return w.is(lookup(ctx, c, 1), value, source)
}

// pass lets time pass, and all that it sets off finish.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}
