// Package conformance holds the tests that every backend and strategy passes.
//
// Each suite is one call from an ordinary test: [Local], [Store], [Log] or
// [Strategy] for one part, and [EndToEnd] for two hubs on a set of backends. Each
// rule is a subtest, named for the behaviour, and a rule about an optional
// interface runs only if that is implemented. Run them with the race detector.
package conformance

import (
	"context"
	"runtime/debug"
	"sync"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
)

// patience is how long a suite waits for what must happen soon. It is long
// because only a failing test spends it.
var patience = 20 * time.Second

// A rule is one behaviour, checked on a fixture of type F.
type rule[F any] struct {
	name  string
	check func(*testing.T, F)
}

func run[F any](t *testing.T, rules []rule[F], fixture func(*testing.T) F) {
	for _, r := range rules {
		t.Run(r.name, func(t *testing.T) {
			defer reportPanic(t)
			r.check(t, fixture(t))
		})
	}
}

// reportPanic, when deferred, makes a panic fail one rule and spare the rest.
func reportPanic(t *testing.T) {
	if r := recover(); r != nil {
		t.Errorf("panic: %v\n%s", r, debug.Stack())
	}
}

// together runs n calls of f at once and waits for them.
func together(t *testing.T, n int, f func(i int)) {
	var wg sync.WaitGroup
	start := make(chan struct{})
	for i := range n {
		wg.Go(func() {
			defer reportPanic(t)
			<-start
			f(i)
		})
	}
	close(start)
	wg.Wait()
}

// eventually polls until done, and otherwise fails, saying what did not happen.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; !done(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", patience, what)
		}
		time.Sleep(pause)
	}
}

func must(t *testing.T, what string, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%s: %v", what, err)
	}
}

// attach does for a backend what a hub would, until the test ends.
func attach(t *testing.T, backend any) {
	t.Helper()
	attacher, ok := backend.(core.Attacher)
	if !ok {
		return
	}
	detach := attacher.Attach(newHub(t, core.Config{}))
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		must(t, "detach", detach(ctx))
	})
}

func cancelled(t *testing.T) context.Context {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	return ctx
}
