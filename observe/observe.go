// Package observe reports a hub's work to OpenTelemetry, as metrics and traces.
//
// Counts are read from the hub when metrics are collected, so a hit does no work
// for them. Only a call to a provider is timed and traced as it happens. The only
// text of the program's that becomes an attribute is a cache's name: never a key,
// a tenant or a user.
package observe

import (
	"fmt"
	"slices"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"
)

const scopeName = "github.com/freshet-go/freshet/observe"

const (
	cacheKey   = attribute.Key("freshet.cache")
	tierKey    = attribute.Key("freshet.tier")
	backendKey = attribute.Key("freshet.backend")
	outcomeKey = attribute.Key("freshet.outcome")
	keysKey    = attribute.Key("freshet.keys")
	errorKey   = attribute.Key("error.type")
)

// Options configure an [Observer]. The zero value uses OpenTelemetry's global
// providers.
type Options struct {
	MeterProvider  metric.MeterProvider
	TracerProvider trace.TracerProvider
	// Attributes are added to every measurement and span. Hubs that report to one
	// MeterProvider need different ones, or their figures run together.
	Attributes []attribute.KeyValue
	// ErrorText puts the text of a provider's error in its span. By default only
	// the error's type goes there, since the text often quotes a key.
	ErrorText bool
}

// An Observer reports on one hub. Set it as the hub's Config.Observer for spans and
// load times, and call [Observer.Measure] for all other metrics. It is safe for
// concurrent use.
type Observer struct {
	meter     metric.Meter
	tracer    trace.Tracer
	loadTime  metric.Float64Histogram
	common    []attribute.KeyValue
	errorText bool
}

// New returns an Observer. It starts nothing, and needs no closing.
func New(opts Options) (*Observer, error) {
	if opts.MeterProvider == nil {
		opts.MeterProvider = otel.GetMeterProvider()
	}
	if opts.TracerProvider == nil {
		opts.TracerProvider = otel.GetTracerProvider()
	}
	o := &Observer{
		meter: opts.MeterProvider.Meter(scopeName), tracer: opts.TracerProvider.Tracer(scopeName),
		common: slices.Clone(opts.Attributes), errorText: opts.ErrorText,
	}
	var err error
	o.loadTime, err = o.meter.Float64Histogram("freshet.load.duration",
		metric.WithUnit("s"), metric.WithDescription("Time of calls to the provider."),
		metric.WithExplicitBucketBoundaries(.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60))
	if err != nil {
		return nil, fmt.Errorf("observe: creating the instruments: %w", err)
	}
	return o, nil
}

// with returns the given attributes and the common ones.
func (o *Observer) with(attrs ...attribute.KeyValue) []attribute.KeyValue {
	return slices.Concat(o.common, attrs)
}
