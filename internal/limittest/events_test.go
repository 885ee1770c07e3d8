package limittest

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/event"
)

func TestEvents(t *testing.T) {
	hub := newHub(t)
	broken := define(hub, "broken", func(context.Context) (int, error) { return 0, errors.New("the source is down") })
	changed := must(event.Define(hub, event.Spec[string]{
		Targets: []event.Target{event.Key(broken, func(key string) string { return key }).Reload()},
	}))
	refused(t, "a key", "too large", func() error { return changed.Emit(t.Context(), huge) })
	capped(t, "many that fail to reload", func(t *testing.T) {
		keys := strings.Fields(numbered("%d ", 3000))
		err := changed.Emit(t.Context(), keys...)
		if !errors.Is(err, event.ErrReload) || strings.Count(err.Error(), "the source is down") != len(keys) {
			t.Errorf("got %.200v", err)
		}
	})

	count := define(hub, "count", counter())
	imported := must(event.Define(hub, event.Spec[[]string]{
		Targets: []event.Target{event.Keys(count, func(keys []string) []string { return keys }).Reload()},
	}))
	keys := make([]string, 3*core.MaxBatch)
	capped(t, "more keys than a batch holds", func(t *testing.T) {
		check(imported.Emit(t.Context(), keys))
		if _, _, err := count.Peek(t.Context(), ""); err != nil {
			t.Errorf("it was not reloaded: %v", err)
		}
	})
}
