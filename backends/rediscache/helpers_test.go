package rediscache_test

import (
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/core"
)

const (
	stateKey   = "freshet:log1#{freshet}state"
	changesKey = "freshet:log1#{freshet}changes"
	indexKey   = "freshet:log1#{freshet}index"
)

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

func second[T any](_ T, err error) error { return err }

func open(t testing.TB, client redis.UniversalClient, opts rediscache.Options) *rediscache.Backend {
	t.Helper()
	rc, err := rediscache.New(client, opts)
	must(t, err)
	return rc
}

func dial(t testing.TB, opts redis.Options) *redis.Client {
	client := redis.NewClient(&opts)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func record(t testing.TB, rc *rediscache.Backend, names ...string) core.Cursor {
	t.Helper()
	tags := make([]core.Tag, len(names))
	for i, name := range names {
		tags[i] = core.ChangeTag(name, "")
	}
	cursor, err := rc.Append(t.Context(), tags)
	must(t, err)
	return cursor
}

func read(t testing.TB, rc *rediscache.Backend, since core.Cursor) core.Changes {
	t.Helper()
	changes, err := rc.Read(t.Context(), since)
	must(t, err)
	return changes
}

func changed(t testing.TB, rc *rediscache.Backend, since core.Cursor, name string) bool {
	t.Helper()
	answers, err := rc.Changed(t.Context(), []core.Question{{Since: since, Tags: []core.Tag{core.DependencyTag(name, "")}}})
	must(t, err)
	return answers[0]
}

func version(t testing.TB, rc *rediscache.Backend, name string) uint64 {
	t.Helper()
	v, err := rc.Version(t.Context(), core.DependencyTag(name, ""))
	must(t, err)
	return v
}

func entry(key, value string) core.Record {
	return core.Record{Key: key, Value: []byte(value), TTL: time.Hour}
}

// eventually waits for a server, or a client, to catch up with a fault.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > 30*time.Second {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
