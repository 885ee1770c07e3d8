package corefx

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
)

// AsLocal makes the application's B the hub's Local. It is for the authors of
// backends, whose module provides B beside it.
func AsLocal[B core.Local]() fx.Option { return as(func(b B) core.Local { return b }) }

// AsStore makes the application's B the hub's Store; see [AsLocal]. The hub then
// needs a Log too.
func AsStore[B core.Store]() fx.Option { return as(func(b B) core.Store { return b }) }

// AsLog makes the application's B the hub's Log; see [AsLocal].
func AsLog[B core.Log]() fx.Option { return as(func(b B) core.Log { return b }) }

// A role is a backend that is offered as the hub's R.
type role[R any] struct{ backend R }

type roleResult[R any] struct {
	fx.Out

	Role role[R] `group:"freshet.backends"`
}

func as[B, R any](convert func(B) R) fx.Option {
	return fx.Options(
		fx.Provide(func(b B) roleResult[R] { return roleResult[R]{Role: role[R]{convert(b)}} }),
		needsModule("the backend "+reflect.TypeFor[B]().String()),
	)
}

// fill sets one field of a configuration to the backend offered for it, if any.
func fill[R any](name string, field *R, offers []role[R]) error {
	var rivals []string
	if any(*field) != nil {
		rivals = append(rivals, fmt.Sprintf("%T (in Config.%s)", *field, name))
	}
	for _, offer := range offers {
		rivals = append(rivals, fmt.Sprintf("%T", offer.backend))
		*field = offer.backend
	}
	if len(rivals) > 1 {
		slices.Sort(rivals)
		return fmt.Errorf("corefx: a hub has one %s, but was given %s; keep one", name, strings.Join(rivals, " and "))
	}
	return nil
}
