package observefx_test

import (
	"context"
	"slices"
	"testing"

	"go.opentelemetry.io/otel/metric"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/fx"
	"go.uber.org/fx/fxtest"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/corefx"
	"github.com/freshet-go/freshet/observe"
	"github.com/freshet-go/freshet/observe/observefx"
)

func TestModuleReportsToTheApplicationsProvidersWhileItRuns(t *testing.T) {
	reader, spans := sdkmetric.NewManualReader(), tracetest.NewSpanRecorder()
	var hub *core.Hub
	app := fxtest.New(t, fx.NopLogger,
		corefx.Module(core.Config{}),
		observefx.Module(observe.Options{}),
		fx.Provide(
			func() metric.MeterProvider { return sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader)) },
			func() trace.TracerProvider { return sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans)) },
		),
		fx.Populate(&hub),
	).RequireStart()
	reports := func(name string) bool {
		var all metricdata.ResourceMetrics
		if err := reader.Collect(t.Context(), &all); err != nil || len(all.ScopeMetrics) != 1 {
			t.Fatalf("collected %v, %v", all, err)
		}
		return slices.ContainsFunc(all.ScopeMetrics[0].Metrics, func(m metricdata.Metrics) bool { return m.Name == name })
	}

	answer, err := core.DefineValue(hub, core.Spec[core.NoKey, int]{
		Name: "answer", Scope: core.Global, Provider: core.ValueFunc[int](func(context.Context) (int, error) { return 42, nil }),
	})
	if err == nil {
		_, err = answer.Get(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	if !reports("freshet.misses") || !reports("freshet.load.duration") || len(spans.Ended()) != 1 {
		t.Errorf("a load left no metric, or %d spans", len(spans.Ended()))
	}
	app.RequireStop()
	if reports("freshet.misses") {
		t.Error("the hub is measured after the application stopped")
	}
}
