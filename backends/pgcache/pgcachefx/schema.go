package pgcachefx

import (
	"context"
	"errors"
	"fmt"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
)

type migration struct{}

// Migrate runs [pgcache.Backend.Migrate] at start, before anything uses the backend.
func Migrate() fx.Option {
	return fx.Options(request(migration{}), fx.Invoke(func(*pgcache.Backend) {}))
}

type watch struct {
	relation string
	opts     pgcache.WatchOptions
}

// Watch runs [pgcache.Backend.Watch] at start, after [Migrate] and before anything
// uses the backend. The relation must exist by then, and Postgres must be the Log.
func Watch(relation string, opts pgcache.WatchOptions) fx.Option {
	return fx.Options(request(watch{relation, opts}), fx.Invoke(func(backend *pgcache.Backend, hub *core.Hub) error {
		if log := hub.Config().Log; log != core.Log(backend) {
			return fmt.Errorf("pgcachefx: writes to %s would not reach the hub, whose Log is %T; use pgcachefx.Log or pgcachefx.Module", relation, log)
		}
		return nil
	}))
}

// request leaves a value for newBackend to find.
func request[R migration | watch](r R) fx.Option {
	return fx.Supply(fx.Annotated{Group: "freshet.pgcache", Target: r})
}

func install(ctx context.Context, backend *pgcache.Backend, watches []watch) error {
	var errs []error
	for _, w := range watches {
		_, err := backend.Watch(ctx, w.relation, w.opts)
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}
