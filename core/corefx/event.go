package corefx

import (
	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/event"
)

// Event declares the event whose details are an E, and provides its *[event.Event].
// newSpec is an fx constructor that takes the caches concerned, and returns the
// [event.Spec] and optionally an error. Caches that it targets by name may come from
// any module, and are checked when the application starts.
func Event[E any](newSpec any) fx.Option {
	return define(newSpec, func(spec event.Spec[E], hub *core.Hub, lc fx.Lifecycle) (*event.Event[E], error) {
		e, err := event.Declare(hub, spec)
		if err != nil {
			return nil, err
		}
		lc.Append(fx.StartHook(e.Check))
		return e, nil
	})
}
