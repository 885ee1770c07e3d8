package rediscache_test

import (
	"context"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
)

// BenchmarkCalls sets each call beside a bare go-redis GET.
func BenchmarkCalls(b *testing.B) {
	client := testenv.StartRedis(b).Client()
	rc := open(b, client, rediscache.Options{})
	ctx, value := b.Context(), []byte(strings.Repeat("v", 200))
	keys := make([]string, 1000)
	for i := range keys {
		keys[i] = "app/album/" + strconv.Itoa(i)
		client.Set(ctx, keys[i], value, 0)
		must(b, rc.Set(ctx, []core.Record{{Key: keys[i], Value: value, TTL: time.Hour}}))
	}
	cursor := record(b, rc, "album")
	tags := func(key string) []core.Tag { return []core.Tag{{Name: "album", Key: key}} }

	for _, call := range []struct {
		name string
		run  func(ctx context.Context, key string) error
	}{
		{"go-redis", func(ctx context.Context, key string) error { return client.Get(ctx, key).Err() }},
		{"Get", func(ctx context.Context, key string) error { return second(rc.Get(ctx, []string{key})) }},
		{"Set", func(ctx context.Context, key string) error {
			return rc.Set(ctx, []core.Record{{Key: key, Value: value, TTL: time.Hour}})
		}},
		{"Read", func(ctx context.Context, _ string) error { return second(rc.Read(ctx, cursor)) }},
		{"Changed", func(ctx context.Context, key string) error {
			return second(rc.Changed(ctx, []core.Question{{Since: cursor, Tags: tags(key)}}))
		}},
		{"Append", func(ctx context.Context, key string) error { return second(rc.Append(ctx, tags(key))) }},
	} {
		b.Run(call.name+"/alone", func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				must(b, call.run(ctx, keys[i%len(keys)]))
			}
		})
		b.Run(call.name+"/64", func(b *testing.B) {
			b.SetParallelism(max(1, 64/runtime.GOMAXPROCS(0)))
			b.RunParallel(func(pb *testing.PB) {
				for i := 0; pb.Next(); i++ {
					if err := call.run(ctx, keys[i%len(keys)]); err != nil {
						b.Error(err)
						return
					}
				}
			})
		})
	}
}
