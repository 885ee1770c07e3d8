package rediscachefx_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"go.uber.org/fx"
	"go.uber.org/fx/fxtest"

	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/backends/rediscache/rediscachefx"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/corefx"
	"github.com/freshet-go/freshet/internal/testenv"
)

func TestRedisPlaysTheRolesAskedOfIt(t *testing.T) {
	client := testenv.StartRedis(t).Client()
	memoryLog := fx.Options(fx.Provide(core.NewMemoryLog), corefx.AsLog[*core.MemoryLog]())
	for want, module := range map[string]fx.Option{
		"*rediscache.Backend *rediscache.Backend": rediscachefx.Module(rediscache.Options{}),
		"*rediscache.Backend *core.MemoryLog":     fx.Options(rediscachefx.Store(rediscache.Options{}), memoryLog),
		"<nil> *rediscache.Backend":               rediscachefx.Log(rediscache.Options{}),
	} {
		var hub *core.Hub
		app := fxtest.New(t, fx.NopLogger, corefx.Module(core.Config{}), module, fx.Supply(client), fx.Populate(&hub)).RequireStart()
		if got := fmt.Sprintf("%T %T", hub.Config().Store, hub.Config().Log); got != want {
			t.Errorf("the Store and Log are %s, want %s", got, want)
		}
		app.RequireStop()
		if err := client.Ping(t.Context()).Err(); err != nil {
			t.Errorf("the client after the stop: %v", err)
		}
	}
}

func TestClientIsFoundByAnyOfItsTypesOrItsLackIsNamed(t *testing.T) {
	// No client here connects: nothing is read.
	single, cluster := redis.NewClient(&redis.Options{}), redis.NewClusterClient(&redis.ClusterOptions{})
	defer single.Close()
	defer cluster.Close()
	module, universal := rediscachefx.Module(rediscache.Options{}), fx.Provide(func() redis.UniversalClient { return single })
	for name, c := range map[string]struct {
		app  []fx.Option
		want string
	}{
		"a cluster":        {[]fx.Option{module, fx.Supply(cluster)}, "<nil>"},
		"two, one chosen":  {[]fx.Option{module, fx.Supply(single, cluster), universal}, "<nil>"},
		"two, none chosen": {[]fx.Option{module, fx.Supply(single, cluster)}, "provide the one to use as a redis.UniversalClient"},
		"none":             {[]fx.Option{module}, "there is no Redis client"},
		"a Store alone":    {[]fx.Option{rediscachefx.Store(rediscache.Options{}), universal}, "*rediscache.Backend is the Store, but there is no Log"},
	} {
		app := fx.New(fx.NopLogger, corefx.Module(core.Config{}), fx.Options(c.app...))
		if err := app.Start(t.Context()); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s: got %v, want %s", name, err, c.want)
		}
		if err := app.Stop(t.Context()); err != nil {
			t.Error(err)
		}
	}
}
