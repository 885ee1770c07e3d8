package limittest

import (
	"context"
	"math"
	"testing"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
)

func TestHistoryAndAudit(t *testing.T) {
	backend, _ := newPostgres(t)
	ctx, all := t.Context(), pgcache.Period{Limit: math.MaxInt}
	const cause = "use at most 10000"
	refused(t, "a listing of versions", cause, func() error {
		return errorOf(backend.Timeline(pgcache.HistoryKey{Cache: "album", Key: "1"}).List(ctx, all))
	})
	refused(t, "a listing of keys", cause, func() error { return errorOf(backend.HistoryKeys(ctx, "album", all)) })
	refused(t, "a listing of domains", cause, func() error { return errorOf(backend.Versions(ctx, pgcache.Filter{}, all)) })
	refused(t, "a listing of the trail", cause, func() error { return errorOf(backend.Audit(ctx, pgcache.Filter{}, all)) })

	hub := hubWith(t, core.Config{Log: backend, Timeout: patience})
	capped(t, "text in the trail", func(t *testing.T) {
		text := huge[:mib]
		check(hub.InvalidateTenant(core.WithScope(ctx, core.Scope{User: text}), text, text))
		trail := must(backend.Audit(ctx, pgcache.Filter{}, pgcache.Period{}))
		if len(trail) != 1 || trail[0].Domain[0] != '#' || trail[0].Tenant[0] != '#' || trail[0].User != text[:200] {
			t.Errorf("got %.300v", trail)
		}
	})
}

func TestResultsOfTheSQLFunction(t *testing.T) {
	_, pool := newPostgres(t)
	must(pool.Exec(t.Context(), "create function text_of(p jsonb) returns json language sql as $$ select to_json(repeat('x', p::int)) $$"))
	// stored reports whether a result of that size was kept. It must be returned either way.
	stored := func(ctx context.Context, size int) (kept bool) {
		var got int
		check(pool.QueryRow(ctx, "select length(freshet.cached('text' || $1::int, 'k', '{text}', 'text_of', to_jsonb($1::int))::text)", size).Scan(&got))
		if got != size+len(`""`) {
			t.Errorf("got %d bytes of %d", got, size)
		}
		check(pool.QueryRow(ctx, "select exists (select from freshet.entries where cache like '%text' || $1::int)", size).Scan(&kept))
		return kept
	}
	capped(t, "a large one is returned, and not stored", func(t *testing.T) {
		if small, large := stored(t.Context(), 100), stored(t.Context(), 32*mib); !small || large {
			t.Errorf("a small one is stored: %v; a large one: %v", small, large)
		}
	})
}
