package pgcache

import (
	"context"
	"encoding/json"
	"time"

	"github.com/freshet-go/freshet/core"
)

// reportEvery is how often a hub's counters are added to the table stats.
const reportEvery = 10 * time.Second

// cacheName is the name under which the database knows one of hub's caches.
func cacheName(hub *core.Hub, cache string) string {
	if namespace := hub.Config().Namespace; namespace != "" {
		return namespace + "/" + cache
	}
	return cache
}

// A reporter writes what a hub has counted since its last report.
type reporter struct {
	b        *Backend
	hub      *core.Hub
	reported map[string]core.CacheStats
}

// startReporting reports on hub until stop is called, which reports once more.
func (b *Backend) startReporting(hub *core.Hub) (stop func(context.Context)) {
	r := &reporter{b, hub, map[string]core.CacheStats{}}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		b.repeat(ctx, reportEvery, r.report)
	}()
	return func(ctx context.Context) {
		cancel()
		<-done
		_ = r.report(ctx) // losing the last figures is no reason to fail a shutdown
	}
}

func (r *reporter) report(ctx context.Context) error {
	type counts struct {
		Cache       string  `json:"cache"`
		Hits        uint64  `json:"hits"`
		Misses      uint64  `json:"misses"`
		HitSeconds  float64 `json:"hit_seconds"`
		MissSeconds float64 `json:"miss_seconds"`
	}
	var news []counts
	caches := r.hub.Stats().Caches
	for _, now := range caches {
		was := r.reported[now.Name]
		c := counts{
			Cache: cacheName(r.hub, now.Name),
			Hits:  now.LocalHits + now.StoreHits - was.LocalHits - was.StoreHits, Misses: now.Misses - was.Misses,
			HitSeconds: (now.HitTime - was.HitTime).Seconds(), MissSeconds: (now.MissTime - was.MissTime).Seconds(),
		}
		if c.Hits+c.Misses > 0 {
			news = append(news, c)
		}
	}
	if len(news) == 0 {
		return nil
	}
	text, _ := json.Marshal(news) // strings and finite numbers always encode
	ctx, cancel := context.WithTimeout(ctx, r.hub.Config().Timeout)
	defer cancel()
	if err := r.b.do(ctx, "reporting statistics", call("select @schema@.stats_add($1)", string(text))); err != nil {
		return err
	}
	for _, now := range caches {
		r.reported[now.Name] = now
	}
	return nil
}
