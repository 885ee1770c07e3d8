package rediscache_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
)

func rows(domain string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = domain + ":" + strconv.Itoa(i)
	}
	return names
}

func TestIndexAgreesWithOverlapsOnEveryPairOfTags(t *testing.T) {
	t.Parallel()
	tags := []core.Tag{{}}
	for _, name := range []string{"a", "b"} {
		for _, key := range []string{"", core.DomainKey, "a", "1"} {
			for _, tenant := range []string{"", "a", "1"} {
				tags = append(tags, core.Tag{Name: name, Key: key, Tenant: tenant})
			}
		}
	}
	for name, settings := range map[string][]string{"with ZMSCORE": nil, "without": {`rename-command zmscore ""`}} {
		rc := open(t, testenv.StartRedis(t, settings...).Client(), rediscache.Options{})
		for _, change := range tags {
			since := read(t, rc, "").Cursor
			must(t, second(rc.Append(t.Context(), []core.Tag{change})))
			questions := make([]core.Question, len(tags))
			for i := range tags {
				questions[i] = core.Question{Since: since, Tags: tags[i : i+1]}
			}
			answers, err := rc.Changed(t.Context(), questions)
			must(t, err)
			for i, dependency := range tags {
				if answers[i] != change.Overlaps(dependency) {
					t.Errorf("%s: a change to %#v reaches %#v: %v", name, change, dependency, answers[i])
				}
			}
		}
	}
}

func TestTrimmingNeverHidesAChangeOrLowersAVersion(t *testing.T) {
	t.Parallel()
	const maxChanges = 10
	rc := open(t, testenv.StartRedis(t).Client(), rediscache.Options{MaxChanges: maxChanges, MaxIndex: 16})
	names := rows("row", 40)
	batches := rapid.SliceOfN(rapid.SliceOfN(rapid.SampledFrom(names), 1, 8), 150, 150).Example(1)

	var history []string
	cursors := map[int]core.Cursor{0: read(t, rc, "").Cursor} // by the length of history
	last := version(t, rc, names[0])
	for _, batch := range batches {
		history = append(history, batch...)
		cursors[len(history)] = record(t, rc, batch...)

		v := version(t, rc, names[0])
		if v < last || v == last && slices.Contains(batch, names[0]) {
			t.Fatalf("the version went from %d to %d over %v", last, v, batch)
		}
		last = v

		for at, since := range cursors {
			missed := history[at:]
			if len(missed) > 30 {
				continue
			}
			if got := read(t, rc, since); got.Gap != (len(missed) > maxChanges) || !got.Gap && fmt.Sprint(got.Tags) != fmt.Sprint(missed) {
				t.Fatalf("after %v, Read gave %+v", missed, got)
			}
			got, want := changed(t, rc, since, names[0]), slices.Contains(missed, names[0])
			if got != want && (want || len(missed) <= maxChanges) {
				t.Fatalf("after %v, Changed(%s) = %v", missed, names[0], got)
			}
		}
	}
}

func TestIndexAnswersForACursorThatTheStreamHasDropped(t *testing.T) {
	t.Parallel()
	rc := open(t, testenv.StartRedis(t).Client(), rediscache.Options{})
	since := read(t, rc, "").Cursor
	record(t, rc, rows("row", 10_000)...)
	if got := read(t, rc, since); got.Gap || len(got.Tags) != 10_000 {
		t.Errorf("at the cap: gap %v, %d tags", got.Gap, len(got.Tags))
	}
	record(t, rc, "one more")
	if got := read(t, rc, since); !got.Gap || !rc.Covers(got.Cursor, since) {
		t.Errorf("past the cap: gap %v, %d tags; want a gap in the same epoch", got.Gap, len(got.Tags))
	}

	var questions []core.Question
	for _, name := range rows("row", 11_000)[5_000:] {
		questions = append(questions, core.Question{Since: since, Tags: []core.Tag{core.DependencyTag(name, "")}})
	}
	answers, err := rc.Changed(t.Context(), questions)
	must(t, err)
	if slices.Index(answers, false) != 5_000 || slices.Contains(answers[5_000:], true) {
		t.Error("the index does not tell the changed rows from the others")
	}
}

func TestLostHistoryStartsANewEpoch(t *testing.T) {
	t.Parallel()
	type server = *testenv.RedisServer
	// A loss is armed before the change that it will lose, and fired after it.
	losses := map[string]func(s server) (fire func()){
		"flush": func(s server) func() { return func() { s.Do("flushall") } },
		"restart from an older snapshot": func(s server) func() {
			s.Do("save")
			return func() { s.Kill(); s.Restart() }
		},
		"demotion and promotion": func(s server) func() {
			other := s.Replica()
			other.Do("replicaof", "no", "one")
			return func() {
				host, port, _ := strings.Cut(other.Addr(), ":")
				s.Do("replicaof", host, port)
				s.AwaitPrimary()
				s.Do("replicaof", "no", "one")
			}
		},
	}
	for _, key := range []string{stateKey, changesKey, indexKey} {
		losses["eviction of "+key] = func(s server) func() { return func() { s.Do("del", key) } }
		losses["overwriting of "+key] = func(s server) func() { return func() { s.Do("set", key, "x") } }
		losses["rollback of "+key] = func(s server) func() {
			old := s.Do("dump", key)
			return func() { s.Do("restore", key, 0, old, "replace") }
		}
	}
	for name, arm := range losses {
		t.Run(name, func(t *testing.T) {
			s := testenv.StartRedis(t)
			writer := open(t, s.Client(), rediscache.Options{})
			since := record(t, writer, "other")
			fire := arm(s)
			since = read(t, writer, since).Cursor
			record(t, writer, "album")
			before := version(t, writer, "album")
			fire()

			newcomer := open(t, s.Client(), rediscache.Options{})
			if !changed(t, newcomer, since, "album") {
				t.Error("the lost change is reported as never made")
			}
			got := read(t, newcomer, since)
			if !got.Gap || newcomer.Covers(got.Cursor, since) || newcomer.Covers(since, got.Cursor) {
				t.Errorf("Read gave %+v, want a gap and a new epoch", got)
			}
			if after := version(t, newcomer, "album"); after <= before {
				t.Errorf("the version went from %d to %d", before, after)
			}
			since = read(t, writer, "").Cursor
			record(t, writer, "artist")
			if got := read(t, newcomer, since); got.Gap || len(got.Tags) != 1 {
				t.Errorf("the new epoch does not work: %+v", got)
			}
		})
	}
}

func TestRollbackInPlaceIsNoticedByAProcessThatSawMore(t *testing.T) {
	t.Parallel()
	for _, writtenSince := range []bool{false, true} {
		s := testenv.StartRedis(t)
		rc := open(t, s.Client(), rediscache.Options{})
		since := record(t, rc, "other")
		dumps := map[string]any{}
		for _, key := range []string{stateKey, changesKey, indexKey} {
			dumps[key] = s.Do("dump", key)
		}
		seen := record(t, rc, "album")
		for key, dump := range dumps {
			s.Do("restore", key, 0, dump, "replace")
		}
		if writtenSince {
			record(t, open(t, s.Client(), rediscache.Options{}), "artist")
		}
		if !read(t, rc, seen).Gap || !changed(t, rc, since, "album") {
			t.Errorf("written since: %v; the rollback went unnoticed", writtenSince)
		}
	}
}

func TestPrefixesShareNothing(t *testing.T) {
	t.Parallel()
	client := testenv.StartRedis(t).Client()
	a, b := open(t, client, rediscache.Options{Prefix: "app"}), open(t, client, rediscache.Options{Prefix: "app:entry"})
	since := read(t, b, "").Cursor
	cursor := record(t, a, "album")
	must(t, a.Set(t.Context(), []core.Record{entry("k", "v")}))

	values, err := b.Get(t.Context(), []string{"k"})
	must(t, err)
	if values[0] != nil || changed(t, b, since, "album") || !read(t, b, cursor).Gap {
		t.Error("one prefix sees the other's entry, change or cursor")
	}
}

func TestAppendRefusesWhatItCannotRecord(t *testing.T) {
	t.Parallel()
	rc := open(t, testenv.StartRedis(t).Client(), rediscache.Options{})
	since := read(t, rc, "").Cursor
	for _, tags := range [][]core.Tag{nil, {{Name: "a"}, {Name: "a\x00b"}}, {{Name: "a", Key: strings.Repeat("k", 513)}}} {
		if _, err := rc.Append(t.Context(), tags); err == nil {
			t.Errorf("%.20q was accepted", tags)
		}
	}
	if read(t, rc, since).Cursor != since {
		t.Error("a refused call was recorded")
	}
}

func TestLogStopsGrowingAtItsCaps(t *testing.T) {
	t.Parallel()
	s := testenv.StartRedis(t)
	rc := open(t, s.Client(), rediscache.Options{MaxChanges: 100, MaxIndex: 1000})
	record(t, rc, rows("row", 5000)...)
	if changes, marks := s.Do("xlen", changesKey), s.Do("zcard", indexKey); changes != int64(101) || marks != int64(1000) {
		t.Errorf("the log holds %v changes and %v marks", changes, marks)
	}
}

func TestIdleReadRunsNoScriptAndStillNoticesEverything(t *testing.T) {
	t.Parallel()
	type server = *testenv.RedisServer
	for name, happen := range map[string]func(s server){
		"a change":       func(s server) { record(t, open(t, s.Client(), rediscache.Options{}), "album") },
		"state evicted":  func(s server) { s.Do("del", stateKey) },
		"stream evicted": func(s server) { s.Do("del", changesKey) },
		"index evicted":  func(s server) { s.Do("del", indexKey) },
		"a restart":      func(s server) { s.Do("save"); s.Kill(); s.Restart() },
		"a change, and state rolled back": func(s server) {
			old := s.Do("dump", stateKey)
			record(t, open(t, s.Client(), rediscache.Options{}), "album")
			s.Do("restore", stateKey, 0, old, "replace")
		},
	} {
		s := testenv.StartRedis(t)
		rc := open(t, s.Client(), rediscache.Options{})
		since := read(t, rc, read(t, rc, "").Cursor).Cursor
		s.Do("config", "resetstat")
		if read(t, rc, since).Cursor != since || stat(t, s, "commandstats", "cmdstat_evalsha:calls=") != 0 {
			t.Fatal("an idle read ran a script")
		}
		happen(s)
		if read(t, rc, since).Cursor == since {
			t.Errorf("%s went unnoticed", name)
		}
	}
}
