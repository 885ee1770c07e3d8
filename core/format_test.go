package core_test

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/ttl"
	"github.com/freshet-go/freshet/strategies/versioned"
)

// The sample holds entries as format 1 stores them, by key. It never changes: a
// new format gets a sample of its own beside it.
const entrySample = "testdata/entries-v1.json"

var writeSample = flag.Bool("write-sample", false, "write the sample of stored entries, if it does not exist")

// A sampleStore is a store on a map, and a log in which nothing changes.
type sampleStore map[string][]byte

func (s sampleStore) Get(_ context.Context, keys []string) (values [][]byte, _ error) {
	for _, key := range keys {
		values = append(values, s[key])
	}
	return values, nil
}

func (s sampleStore) Set(_ context.Context, records []core.Record) error {
	for _, r := range records {
		s[r.Key] = r.Value
	}
	return nil
}

func (sampleStore) Append(context.Context, []core.Tag) (core.Cursor, error) { return "cursor", nil }
func (sampleStore) Covers(a, b core.Cursor) bool                            { return a == b }

func (sampleStore) Read(_ context.Context, since core.Cursor) (core.Changes, error) {
	return core.Changes{Cursor: "cursor", Gap: since != "cursor"}, nil
}

func (sampleStore) Changed(_ context.Context, questions []core.Question) ([]bool, error) {
	return make([]bool, len(questions)), nil
}

func TestEntriesOfFormat1StillOpen(t *testing.T) {
	type (
		key struct {
			ID   int
			Lang string
		}
		album struct {
			Title  string
			Tracks []int64
			Notes  map[string]*float64
		}
	)
	values := map[key]album{
		{1, "en"}: {"Blue Train", []int64{1 << 60}, map[string]*float64{"rating": nil}},
		{2, "fr"}: {Title: strings.Repeat("compressed ", 1000)},
	}
	absent, store := key{3, ""}, sampleStore{}
	now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	open := func() *core.Typed[key, album] {
		hub := must(core.New(core.Config{Store: store, Namespace: "shop", Clock: func() time.Time { return now }}))
		t.Cleanup(func() { check(hub.Close()) })
		return must(core.Define(hub, core.Spec[key, album]{
			Name: "album", Scope: core.PerTenantUser,
			Strategies: []core.Strategy{ttl.For(time.Hour), ttl.NotFound(time.Hour), versioned.On("album")},
			Provider: core.ProviderFunc[key, album](func(ctx context.Context, k key) (album, error) {
				core.DependOn(ctx, "artist:3")
				if k == absent {
					return album{}, core.ErrNotFound
				}
				return values[k], nil
			}),
		}))
	}
	if _, err := os.Stat(entrySample); err != nil && *writeSample {
		c := open()
		for _, k := range []key{{1, "en"}, {2, "fr"}, absent} {
			_, _ = c.Get(acme, k)
		}
		check(os.WriteFile(entrySample, append(must(json.MarshalIndent(store, "", "  ")), '\n'), 0o644))
	}

	check(json.Unmarshal(must(os.ReadFile(entrySample)), &store))
	now = now.Add(time.Minute)
	c, wantInfo := open(), core.Info{Source: core.FromStore, Age: time.Minute, ExpiresIn: 59 * time.Minute}
	for k, want := range values {
		if got, info, err := c.Lookup(acme, k); err != nil || info != wantInfo || !reflect.DeepEqual(got, want) {
			t.Errorf("%v: got %.40v, %+v, %v", k, got, info, err)
		}
	}
	if _, info, err := c.Lookup(acme, absent); !errors.Is(err, core.ErrNotFound) || info != wantInfo {
		t.Errorf("the absent key: got %+v, %v", info, err)
	}
	// Releases that run side by side must also agree on the tags that they record.
	wantTags := []core.Tag{
		{Name: "@cache/album", Key: "OJaJ8NhO0LPzmMnFETh9UPpX6QRA7DM6", Tenant: "acme"},
		{Name: "@tenant/", Key: "acme"}, {Name: "@user/", Key: "ann"}, {Name: "@member/", Key: "ann", Tenant: "acme"},
		{Name: "album", Key: "@", Tenant: "acme"}, {Name: "artist", Key: "3", Tenant: "acme"},
	}
	if got := must(c.Hub().Inspect(acme, "album", `{"ID": 1, "Lang": "en"}`)).Store.Tags; !reflect.DeepEqual(got, wantTags) {
		t.Errorf("tags are %#v", got)
	}
}
