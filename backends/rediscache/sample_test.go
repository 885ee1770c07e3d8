package rediscache_test

import (
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
)

// The sample holds every key of format 1, as commands for redis-cli. It never
// changes: a new format gets a sample of its own beside it.
//
// Its log has a change to genre, then the cursor that is under "sample:cursor", then
// changes to album:3 for acme and to artist.
const keySample = "testdata/keys-v1.redis"

// loadSample fills a new server with the sample, as if that server had written it.
func loadSample(t *testing.T) (*rediscache.Backend, core.Cursor) {
	client := testenv.StartRedis(t).Client()
	server := client.InfoMap(t.Context(), "replication").Item("Replication", "master_replid")
	text, err := os.ReadFile(keySample)
	must(t, err)
	quoted := regexp.MustCompile(`"[^"]*"`)
	for line := range strings.Lines(strings.ReplaceAll(string(text), "REPLICATION-ID", server)) {
		command := []any{strings.Fields(line)[0]}
		for _, q := range quoted.FindAllString(line, -1) {
			arg, err := strconv.Unquote(q)
			must(t, err)
			command = append(command, arg)
		}
		must(t, client.Do(t.Context(), command...).Err())
	}
	return open(t, client, rediscache.Options{}), core.Cursor(client.Get(t.Context(), "sample:cursor").Val())
}

func TestALogOfFormat1StillOpens(t *testing.T) {
	rc, since := loadSample(t)
	want := []core.Tag{{Name: "album", Key: "3", Tenant: "acme"}, {Name: "artist"}}
	if got := read(t, rc, since); got.Gap || !slices.Equal(got.Tags, want) {
		t.Errorf("read %+v, want %v", got, want)
	}
	for name, want := range map[string]bool{"genre": false, "album:3": true, "album:4": false, "artist": true, "artist:1": true} {
		if got := changed(t, rc, since, name); got != want {
			t.Errorf("%s has changed: %v, want %v", name, got, want)
		}
	}
	if next := record(t, rc, "genre"); !rc.Covers(next, since) || !changed(t, rc, since, "genre") {
		t.Error("a new change does not continue the sample's epoch")
	}
}

func TestEntriesAndTokensOfFormat1StillOpen(t *testing.T) {
	rc, since := loadSample(t)
	late := core.Record{Key: "shop/album/1", Value: []byte("a late write"), TTL: time.Hour, Rank: rc.Rank(since)}
	must(t, rc.Set(t.Context(), []core.Record{late}))
	if got, err := rc.Get(t.Context(), []string{late.Key}); err != nil || string(got[0]) != "an entry" {
		t.Errorf("the entry is %q, %v", got, err)
	}
	if got, err := rc.TakeToken(t.Context(), "invite"); err != nil || string(got) != "a payload" {
		t.Errorf("the token is %q, %v", got, err)
	}
}
