package corefx

import (
	"fmt"
	"reflect"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/accessor"
)

// Cache defines a cache, and provides it as T, a type that only embeds it:
//
//	type Albums struct{ *core.Typed[int, Album] }
//
//	corefx.Cache[Albums](func(db *sql.DB) core.Spec[int, Album] { ... })
//
// Each cache has its own T, so two with the same key and value types stay apart.
// newSpec is an fx constructor: it may take anything in the application, other
// caches included, and returns the [core.Spec] and optionally an error.
func Cache[T ~struct{ *core.Typed[K, V] }, K comparable, V any](newSpec any) fx.Option {
	return define(newSpec, func(spec core.Spec[K, V], hub *core.Hub, _ fx.Lifecycle) (T, error) {
		cache, err := core.Define(hub, spec)
		return T{cache}, err
	})
}

// Value is [Cache] for one value per scope. T embeds a *[core.Value], and newSpec
// returns a [core.Spec] whose key is [core.NoKey].
func Value[T ~struct{ *core.Value[V] }, V any](newSpec any) fx.Option {
	return define(newSpec, func(spec core.Spec[core.NoKey, V], hub *core.Hub, _ fx.Lifecycle) (T, error) {
		cache, err := core.DefineValue(hub, spec)
		return T{cache}, err
	})
}

// Accessor provides an *[accessor.Reader] of the views that build makes of the
// keyless cache T; see [accessor.Keyless].
func Accessor[T ~struct{ *core.Value[V] }, V, A any](build func(accessor.Source[V]) A) fx.Option {
	return eager[*accessor.Reader[A]](func(cache T) *accessor.Reader[A] {
		return accessor.Keyless(struct{ *core.Value[V] }(cache).Value, build)
	})
}

// KeyedAccessor provides a *[core.Projection] of the views that build makes of the
// cache T; see [accessor.Keyed].
func KeyedAccessor[T ~struct{ *core.Typed[K, V] }, K comparable, V, A any](build func(accessor.Source[V]) A) fx.Option {
	return eager[*core.Projection[K, A]](func(cache T) *core.Projection[K, A] {
		return accessor.Keyed(struct{ *core.Typed[K, V] }(cache).Typed, build)
	})
}

// define provides the T that build makes from the result of the user's newSpec.
func define[S, T any](newSpec any, build func(S, *core.Hub, fx.Lifecycle) (T, error)) fx.Option {
	t := reflect.TypeFor[T]()
	if err := checkConstructor[S](t.String(), newSpec); err != nil {
		return fx.Error(err)
	}
	// Specs of one type are told apart by the name of what they become. The spec is
	// asked for before the hub so that what a provider uses, such as a database, tends
	// to be opened before the hub and closed after it.
	name := fmt.Sprintf("name:%q", t.String()+" in "+t.PkgPath())
	return fx.Options(
		fx.Provide(fx.Annotate(newSpec, fx.ResultTags(name))),
		eager[T](fx.Annotate(build, fx.ParamTags(name))),
	)
}

// checkConstructor reports a constructor that does not return an R.
func checkConstructor[R any](part string, constructor any) error {
	got, want := reflect.TypeOf(constructor), reflect.TypeFor[R]()
	if got != nil && got.Kind() == reflect.Func && !reflect.ValueOf(constructor).IsNil() {
		if n := got.NumOut(); (n == 1 || n == 2 && got.Out(1) == reflect.TypeFor[error]()) && got.Out(0) == want {
			return nil
		}
	}
	return fmt.Errorf("corefx: %s needs a function that returns %v and optionally an error, but was given %v", part, want, got)
}

// A part stands for something that the [Startup] has built before it begins.
type part struct{}

type partResult struct {
	fx.Out

	Part part `group:"freshet.parts"`
}

// eager provides a T, and has it built even if nothing injects it.
func eager[T any](constructor any) fx.Option {
	return fx.Options(
		fx.Provide(constructor, func(T) partResult { return partResult{} }),
		needsModule(reflect.TypeFor[T]().String()),
	)
}
