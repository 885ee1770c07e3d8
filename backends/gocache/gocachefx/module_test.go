package gocachefx_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/fx"
	"go.uber.org/fx/fxtest"

	"github.com/freshet-go/freshet/backends/gocache"
	"github.com/freshet-go/freshet/backends/gocache/gocachefx"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/corefx"
)

// A mapStore has the shape of a gocache store whose options are lifetimes.
type mapStore struct{ values sync.Map }

func withExpiration(d time.Duration) time.Duration { return d }

func (*mapStore) GetType() string { return "map" }

func (s *mapStore) Get(_ context.Context, key any) (any, error) {
	if value, ok := s.values.Load(key); ok {
		return value, nil
	}
	return nil, gocache.ErrNotFound
}

func (s *mapStore) Set(_ context.Context, key, value any, _ ...time.Duration) error {
	s.values.Store(key, value)
	return nil
}

func TestGocacheStoreBecomesTheStoreAndNeedsALog(t *testing.T) {
	backend := &mapStore{}
	module := fx.Options(fx.NopLogger, fx.Supply(backend), gocachefx.Store[*mapStore](withExpiration, gocache.Options{}))
	if err := fx.New(module, corefx.Module(core.Config{})).Err(); !strings.Contains(fmt.Sprint(err), "there is no Log") {
		t.Errorf("with no log: %v", err)
	}

	var hub *core.Hub
	defer fxtest.New(t, module, corefx.Module(core.Config{Log: core.NewMemoryLog()}), fx.Populate(&hub)).RequireStart().RequireStop()
	if err := hub.Config().Store.Set(t.Context(), []core.Record{{Key: "k", Value: []byte("v"), TTL: time.Hour}}); err != nil {
		t.Fatal(err)
	}
	if _, err := backend.Get(t.Context(), "k"); err != nil {
		t.Errorf("the record did not reach the gocache store: %v", err)
	}
}
