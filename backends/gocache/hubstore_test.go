package gocache_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/backends/gocache"
	"github.com/freshet-go/freshet/backends/lrucache"
	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/core"
	store "github.com/freshet-go/freshet/internal/gocachetest"
	"github.com/freshet-go/freshet/internal/testenv"
)

func newHub(t *testing.T, cfg core.Config) *core.Hub {
	hub := must(core.New(cfg))
	t.Cleanup(func() { check(hub.Close()) })
	return hub
}

func hubStore[V any](hub *core.Hub, opts gocache.HubOptions[V]) store.StoreInterface {
	return must(gocache.NewHubStore[store.Option, store.InvalidateOption](hub, opts))
}

func expectValue(t *testing.T, s store.StoreInterface, key string, want any) {
	t.Helper()
	if got, err := s.Get(core.Strict(t.Context()), key); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %v, %v; want %v", key, got, err, want)
	}
}

func expectMiss(t *testing.T, s store.StoreInterface, key string) {
	t.Helper()
	got, err := s.Get(core.Strict(t.Context()), key)
	if got != nil || !errors.Is(err, store.NotFound{}) || !errors.Is(err, &store.NotFound{}) || !errors.Is(err, gocache.ErrNotFound) {
		t.Errorf("%s: got %v, %v; want a miss", key, got, err)
	}
}

func TestChangesReachTheOtherProcess(t *testing.T) {
	type album struct{ Title string }
	ctx, server := t.Context(), testenv.StartRedis(t)
	process := func() *core.Hub {
		return newHub(t, core.Config{
			Local: must(lrucache.New(lrucache.Options{})), Store: must(rediscache.New(server.Client(), rediscache.Options{})), Timeout: time.Minute,
		})
	}
	hubA := process()
	a, b := hubStore(hubA, gocache.HubOptions[*album]{}), hubStore(process(), gocache.HubOptions[*album]{})
	neighbour := hubStore(hubA, gocache.HubOptions[int]{Name: "neighbour"})
	check(neighbour.Set(ctx, "kept", 0))

	for name, change := range map[string]func() error{
		"delete":    func() error { return a.Delete(ctx, "one") },
		"tag":       func() error { return a.Invalidate(ctx, store.WithInvalidateTags([]string{"other", "artist:3"})) },
		"empty tag": func() error { return a.Invalidate(ctx, store.WithInvalidateTags([]string{""})) },
		"hub":       func() error { return hubA.Invalidate(ctx, "artist") },
	} {
		expectMiss(t, b, "one")
		check(a.Set(ctx, "one", &album{name}, store.WithTags([]string{"", "artist:3"})))
		check(a.Set(ctx, "two", &album{name}, store.WithTags([]string{"genre"})))
		expectValue(t, b, "one", &album{name})
		check(change())
		expectMiss(t, a, "one")
		expectMiss(t, b, "one")
		expectValue(t, b, "two", &album{name})
	}
	check(a.Invalidate(ctx))
	check(a.Delete(ctx, "never set"))
	check(a.Clear(ctx))
	expectMiss(t, b, "two")
	expectValue(t, neighbour, "kept", 0)
}

func TestLifetimeComesFromTheOptionOrTheDefault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := hubStore(newHub(t, core.Config{}), gocache.HubOptions[int]{TTL: time.Hour})
		check(s.Set(t.Context(), "default", 1))
		check(s.Set(t.Context(), "brief", 1, store.WithExpiration(500*time.Millisecond)))
		check(s.Set(t.Context(), "zero", 1, store.WithExpiration(0)))
		check(s.Set(t.Context(), "negative", 1, store.WithExpiration(-1)))
		time.Sleep(time.Second)
		expectMiss(t, s, "brief")
		for key, want := range map[string]time.Duration{"default": time.Hour - time.Second, "zero": 0, "negative": 0} {
			if _, left, err := s.GetWithTTL(t.Context(), key); err != nil || left != want {
				t.Errorf("%s: %v left, %v; want %v", key, left, err, want)
			}
		}
	})
}

func TestStoreOfAnyKeepsTypesAndCopiesBytes(t *testing.T) {
	s := hubStore(newHub(t, core.Config{}), gocache.HubOptions[any]{})
	for _, value := range []any{nil, "", 0, struct{ private int }{1}} {
		check(s.Set(t.Context(), "k", value))
		expectValue(t, s, "k", value)
	}
	buffer := []byte("bytes")
	check(s.Set(t.Context(), "k", buffer))
	clear(buffer)
	clear(must(s.Get(t.Context(), "k")).([]byte))
	expectValue(t, s, "k", []byte("bytes"))
}

func TestMisuseIsNamed(t *testing.T) {
	hub := newHub(t, core.Config{})
	s := hubStore(hub, gocache.HubOptions[string]{})
	_, swapped := gocache.NewHubStore[store.InvalidateOption, store.Option](hub, gocache.HubOptions[int]{})
	_, twice := gocache.NewHubStore[store.Option, store.InvalidateOption](hub, gocache.HubOptions[int]{})
	_, noOption := gocache.NewStore[store.Option](s, nil, gocache.Options{})
	for want, err := range map[string]error{
		"keys must be strings": s.Set(t.Context(), 1, "v"),
		"holds string":         s.Set(t.Context(), "k", 1),
		"no field Expiration":  swapped,
		"already has a cache":  twice,
		"WithExpiration":       noOption,
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
