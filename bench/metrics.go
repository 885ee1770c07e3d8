package main

import (
	"context"
	"time"

	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/observe"
)

func init() {
	register(row{name: "local-hit-metrics", floor: 0.9, noAllocs: true, setup: localHitMetrics})
}

// collectEvery is far more often than any scraper would collect.
const collectEvery = 10 * time.Millisecond

func localHitMetrics(t testenv.T) []side {
	server, w := testenv.StartRedis(t), newWorkload(keyCount)
	reader := sdkmetric.NewManualReader()
	observer, err := observe.New(observe.Options{MeterProvider: sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader))})
	check(t, err)
	measured := filledAlbums(t, core.Config{Local: newOtter(t, capacity), Log: newRedis(t, server), Observer: observer}, w)
	stop, err := observer.Measure(measured.Hub())
	check(t, err)
	t.Cleanup(func() { check(t, stop()) })
	hits := measured.hits(tenantCtx, t, "freshet with metrics being collected", cores)

	collected := side{name: hits.name, run: func(d time.Duration) sample {
		ctx, cancel := context.WithCancel(context.Background())
		var collections int
		done := make(chan error)
		go func() { done <- collect(ctx, reader, &collections) }()
		result := hits.run(d)
		cancel()
		check(t, <-done)
		result.figures["collections/s"] = float64(collections) / d.Seconds()
		return result
	}}
	plain := filledAlbums(t, core.Config{Local: newOtter(t, capacity), Log: newRedis(t, server)}, w)
	return []side{collected, plain.hits(tenantCtx, t, "freshet with no metrics", cores)}
}

// collect reads all metrics over and over until ctx ends.
func collect(ctx context.Context, reader sdkmetric.Reader, collections *int) error {
	var metrics metricdata.ResourceMetrics
	for tick := time.Tick(collectEvery); ; *collections++ {
		select {
		case <-ctx.Done():
			return nil
		case <-tick:
		}
		if err := reader.Collect(context.Background(), &metrics); err != nil {
			return err
		}
	}
}
