package querycache_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/querycache"
)

func TestAClientRefreshesABatchInOneRequest(t *testing.T) {
	f := onSQLite(t)
	s := serve(t, f.cache(shopYAML), querycache.HandlerOptions{})
	client := s.client(querycache.ClientOptions{})
	batch := []request{chile, {Query: "nope"}, {Query: "sales", Parameters: params{"country": func() {}}}, {View: "invoices"}}
	must(client.RunBatch(t.Context(), batch))
	f.exec("delete from invoice where country = 'Norway'")
	results := must(client.RunBatch(t.Context(), batch))
	if !results[0].Cached || jsonOf(results[0].Rows) != `[{"total":14.75}]` || results[3].Cached || results[3].RowCount != 5 || s.requests.Load() != 2 {
		t.Errorf("got %+v in %d requests", results, s.requests.Load())
	}
	wantError(t, results[1].Err, `"nope"`)
	wantError(t, results[2].Err, "cannot be bound")

	s.down.Store(true)
	wantError(t, errOf(client.Run(t.Context(), chile)), "502", "down for repairs")
}

func TestACallCanOptOutOfTheClientsCache(t *testing.T) {
	f := onSQLite(t)
	client := serve(t, f.cache(shopYAML), querycache.HandlerOptions{}).client(querycache.ClientOptions{})
	const want = `[{"total":14.75}]`
	f.expect(core.Bypass(t.Context()), client, chile, loaded, want)
	f.read(client, chile, loaded, want)
	f.expect(core.Bypass(t.Context()), client, chile, loaded, want)
	f.read(client, chile, cached, want)
}

func TestARestartedClientWithAStoreTransfersNoRows(t *testing.T) {
	f := onPgx(t)
	s := serve(t, f.cache(shopYAML), querycache.HandlerOptions{})
	conn := redis.NewClient(must(redis.ParseURL(testenv.Redis(t))))
	t.Cleanup(func() { conn.Close() })
	const want = `[{"total":14.75}]`
	for _, store := range []core.Store{f.watch(whole).pg, must(rediscache.New(conn, rediscache.Options{}))} {
		f.read(s.client(querycache.ClientOptions{Store: store}), chile, loaded, want)
		s.Handler = querycache.NewHandler(f.cache(shopYAML), querycache.HandlerOptions{}) // the server restarts too
		f.read(s.client(querycache.ClientOptions{Store: store}), chile, cached, want)
		f.read(s.client(querycache.ClientOptions{Store: damagedStore{store}}), chile, loaded, want)
	}
}

// damagedStore changes a byte of what it reads, and cannot be written.
type damagedStore struct{ core.Store }

func (s damagedStore) Get(ctx context.Context, keys []string) ([][]byte, error) {
	values, err := s.Store.Get(ctx, keys)
	for i, value := range values {
		values[i] = append(value[:len(value)-1:len(value)-1], ^value[len(value)-1])
	}
	return values, err
}

func (damagedStore) Set(context.Context, []core.Record) error { return errors.New("the disk is full") }

func TestParametersKeepTheirKindOverTheNetwork(t *testing.T) {
	onEach(t, func(f *fixture) {
		cache := f.cache(one("select id, length({{ data }} || {{ data }}) as n from invoice where updated_at in ({{ at }}) and id < cast({{ big }} as bigint)"))
		req := request{Query: "q", Parameters: params{
			"data": []byte("abcd"), "at": []time.Time{time.Date(2024, 1, 3, 10, 0, 0, 0, time.UTC)}, "big": int64(1<<63 - 1),
		}}
		direct := must(cache.Run(f.Context(), req))
		client := serve(f.T, cache, querycache.HandlerOptions{}).client(querycache.ClientOptions{})
		if remote := f.read(client, req, loaded, jsonOf(direct.Rows)); remote.Stamp != direct.Stamp || remote.RowCount != 1 {
			f.Errorf("got %+v, want %+v", remote, direct)
		}
	})
}

func TestAClientRefusesAnAnswerOverItsLimit(t *testing.T) {
	client := serve(t, onSQLite(t).cache(shopYAML), querycache.HandlerOptions{}).client(querycache.ClientOptions{MaxResponseBytes: 100})
	wantError(t, errOf(client.Run(t.Context(), request{View: "invoices"})), "MaxResponseBytes")
}
