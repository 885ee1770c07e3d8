package pgcache_test

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"

	"github.com/freshet-go/freshet/core"
)

var (
	album  = core.DependencyTag("album", "")
	artist = core.DependencyTag("artist", "")
)

const recordAlbum = `select freshet.log_record('[{"name": "album", "key": "", "tenant": ""}]', '')`

func TestALowerTransactionIDThatCommitsLateIsSeenOnce(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	db.cursor()
	late := db.begin(recordAlbum)
	since := db.append(artist)
	equal(t, "changes before the commit", db.tagsSince(since), "")
	equal(t, "changed before the commit", db.changed(since, album), false)

	check(t, late.Commit(t.Context()))
	equal(t, "changes after the commit", db.tagsSince(since), "album//")
	equal(t, "changed after the commit", db.changed(since, album), true)
	equal(t, "changes after catching up", db.tagsSince(db.cursor()), "")
}

func TestCompactionKeepsALateCommitUnderAHigherID(t *testing.T) {
	db := newDatabase(t)
	db.cursor()
	late := db.begin(recordAlbum)
	since := db.append(core.ChangeTag("album", ""))
	check(t, late.Commit(t.Context()))
	db.compact()
	equal(t, "album changed", db.changed(since, album), true)
	equal(t, "artist changed", db.changed(since, artist), false)
	equal(t, "changes", db.tagsSince(since), "gap")
}

func TestAnswersStayExactWhileAnOldTransactionIsOpen(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	db.begin("select pg_current_xact_id()")
	before := db.cursor()
	after := db.append(album)
	db.collect()
	equal(t, "changed since before", db.changed(before, album), true)
	equal(t, "changed since after", db.changed(after, album), false)
	equal(t, "changes since after", db.tagsSince(after), "")
}

func TestChangedAgreesWithOverlapsBeforeAndAfterCompaction(t *testing.T) {
	db := newDatabase(t)
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	randomTag := func() core.Tag {
		if random.IntN(25) == 0 {
			return core.Tag{}
		}
		return core.Tag{Name: pick("a", "b", "c", "d"), Key: pick("", "@", "1", "2"), Tenant: pick("", "x", "y")}
	}
	var (
		cursors []core.Cursor
		changes []core.Tag
	)
	for round := range 8 {
		for range 4 {
			cursors, changes = append(cursors, db.cursor()), append(changes, randomTag())
			db.append(changes[len(changes)-1])
		}
		if round%2 == 1 {
			db.compact()
		}
		var questions []core.Question
		var want []bool
		for range 100 {
			from := len(cursors) - 1 - random.IntN(min(len(cursors), 6))
			q := core.Question{Since: cursors[from]}
			overlaps := false
			for range random.IntN(3) {
				tag := randomTag()
				q.Tags = append(q.Tags, tag)
				for _, change := range changes[from:] {
					overlaps = overlaps || change.Overlaps(tag)
				}
			}
			questions, want = append(questions, q), append(want, overlaps)
		}
		for i, got := range must(db.Changed(t.Context(), questions))(t) {
			equal(t, fmt.Sprintf("round %d: Changed(%#v)", round, questions[i].Tags), got, want[i])
		}
	}
}

func TestAFollowerSeesEachConcurrentCommitExactlyOnce(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	db.begin("select pg_current_xact_id()")
	since := db.cursor()
	const writers, each = 8, 40
	var wg sync.WaitGroup
	for w := range writers {
		wg.Go(func() {
			for i := range each {
				if _, err := db.Append(t.Context(), []core.Tag{{Name: strconv.Itoa(w), Key: strconv.Itoa(i)}}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	done := make(chan struct{})
	go func() { wg.Wait(); close(done) }()
	seen := map[core.Tag]int{}
	for last := false; !last; {
		select {
		case <-done:
			last = true
		default:
		}
		changes := must(db.Read(t.Context(), since))(t)
		equal(t, "gap", changes.Gap, false)
		equal(t, "the new cursor covers the old", db.Covers(changes.Cursor, since), true)
		since = changes.Cursor
		for _, tag := range changes.Tags {
			seen[tag]++
			equal(t, "deliveries of "+tag.String(), seen[tag], 1)
		}
	}
	equal(t, "changes seen", len(seen), writers*each)
}

func TestReadReportsAGapRatherThanTooManyTags(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	since := db.cursor()
	tags := make([]core.Tag, 10_000)
	for i := range tags {
		tags[i] = core.Tag{Name: "album", Key: strconv.Itoa(i)}
	}
	db.append(tags...)
	equal(t, "tags at the limit", len(must(db.Read(t.Context(), since))(t).Tags), len(tags))
	db.append(artist)
	equal(t, "changes past the limit", db.tagsSince(since), "gap")
	equal(t, "an untouched tag changed", db.changed(since, album), false)
}

func TestCountsLevelOffAndNoVersionFalls(t *testing.T) {
	opts := eager
	opts.MaxTags = 1000
	db := openDatabase(t, newDatabase(t).url, opts)
	db.append(core.ChangeTag("album", "old"), core.ChangeTag("artist", ""))
	db.compact()
	for round := range uint64(2) {
		var tags []core.Tag
		for i := range opts.MaxTags {
			tags = append(tags, core.ChangeTag("album", fmt.Sprint(round, "-", i)))
		}
		db.append(tags...)
		db.compact()
		equal(t, "counts, with the one that the rest were added to", db.count("freshet.counts"), opts.MaxTags+1)
		folded := 2 + 1000*round
		equal(t, "a folded domain's version", db.version("artist", ""), folded)
		equal(t, "a folded tenant's version", db.version("album", "old"), folded)
		equal(t, "a recent tenant's version", db.version("album", tags[0].Tenant), folded+1)
	}
	db.append(core.ChangeTag("album", "old"))
	equal(t, "the version after a change", db.version("album", "old"), 1003)
}

func TestForgottenTagsCountAsChanged(t *testing.T) {
	opts := eager
	opts.MaxTags = 2
	db := openDatabase(t, newDatabase(t).url, opts)
	old := db.cursor()
	recent := db.append(album)
	db.append(core.Tag{Name: "b"})
	db.append(core.Tag{Name: "c"})
	db.compact()
	equal(t, "tags kept", db.count("freshet.marks"), 2)
	equal(t, "a forgotten tag changed", db.changed(old, album), true)
	equal(t, "changed since a later cursor", db.changed(recent, album), false)
	equal(t, "its version", db.version("album", ""), 1)
}

func TestVersionsCountOverlappingChangesThroughCompaction(t *testing.T) {
	db := newDatabase(t)
	db.append(core.ChangeTag("album", "a"))
	db.append(core.ChangeTag("album", "b"))
	db.append(core.ChangeTag("album", ""))
	db.append(core.ChangeTag("album:3", ""))
	db.append(core.Tag{})
	for range 2 {
		equal(t, "tenant a", db.version("album", "a"), 3)
		equal(t, "tenant c", db.version("album", "c"), 2)
		equal(t, "any tenant", db.version("album", ""), 4)
		equal(t, "another domain", db.version("artist", ""), 1)
		db.compact()
	}
}

// Counting blocks rather than time keeps this exact on a loaded machine.
func TestPollingCostsTheSameWithTenTimesTheLog(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, "alter table freshet.log set (autovacuum_enabled = off)")
	db.cursor()
	db.begin("select pg_current_xact_id()")
	reader := db.begin()
	blocks := func(rows int) int {
		db.exec(fmt.Sprintf(`insert into freshet.log (name, key, tenant)
			select 'album', '@', 'tenant ' || i %% 100 from generate_series(1, %d) i`, rows))
		since := value[string](t, db.pool, "select freshet.unseen()::text")
		db.append(artist)
		const used = `select sum(pg_stat_get_xact_blocks_fetched(oid)) from pg_class
			where relnamespace = 'freshet'::regnamespace and relname like 'log%'`
		before := value[int](t, reader, used)
		value[bool](t, reader, "select (freshet.log_read(token, $1, 100)).gap from freshet.epoch", since)
		equal(t, "changed", value[bool](t, reader, "select freshet.changed($1, '{album,album}', '{@,@}', '{\"\",quiet}')", since), false)
		return value[int](t, reader, used) - before
	}
	blocks(0) // plans are made on an empty table
	small, large := blocks(3000), blocks(27_000)
	if small == 0 || large > 150+3*small {
		t.Errorf("a poll read %d blocks of a small log and %d of a large one", small, large)
	}
}
