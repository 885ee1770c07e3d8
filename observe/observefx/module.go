// Package observefx reports an fx application's hub to OpenTelemetry.
package observefx

import (
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/observe"
)

// Module provides the [core.Observer] that corefx gives to the hub, and measures
// the hub while the application runs. Where opts has no provider, it takes the
// application's [metric.MeterProvider] and [trace.TracerProvider], and failing
// those the global ones. It supplies opts, for fx.Decorate.
func Module(opts observe.Options) fx.Option {
	return fx.Module("observe",
		fx.Supply(opts),
		fx.Provide(newObserver, func(o *observe.Observer) core.Observer { return o }),
		fx.Invoke(measure),
	)
}

type params struct {
	fx.In

	Options observe.Options
	Meters  metric.MeterProvider `optional:"true"`
	Tracers trace.TracerProvider `optional:"true"`
}

func newObserver(p params) (*observe.Observer, error) {
	if p.Options.MeterProvider == nil {
		p.Options.MeterProvider = p.Meters
	}
	if p.Options.TracerProvider == nil {
		p.Options.TracerProvider = p.Tracers
	}
	return observe.New(p.Options)
}

func measure(lc fx.Lifecycle, observer *observe.Observer, hub *core.Hub) {
	var stop func() error
	lc.Append(fx.StartStopHook(
		func() (err error) {
			stop, err = observer.Measure(hub)
			return err
		},
		func() error { return stop() },
	))
}
