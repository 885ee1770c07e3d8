package rediscache_test

import (
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/freshet-go/freshet/backends/rediscache"
	"github.com/freshet-go/freshet/internal/testenv"
)

func TestChangeAcknowledgedByAReplacedPrimaryIsNotLostForGood(t *testing.T) {
	t.Parallel()
	old := testenv.StartRedis(t)
	promoted := old.Replica()
	link := testenv.StartProxy(t, old.Addr())
	writer := open(t, dial(t, redis.Options{Addr: link.Addr()}), rediscache.Options{})
	reader := open(t, promoted.Client(), rediscache.Options{})

	promoted.Do("replicaof", "no", "one")
	since := read(t, reader, "").Cursor
	record(t, writer, "album")
	record(t, reader, "artist") // so that the new head is above all that the writer saw

	link.Retarget(promoted.Addr())
	link.Cut()
	link.Heal()
	settled := read(t, writer, "").Cursor
	if !changed(t, reader, since, "album") {
		t.Error("an entry loaded before the change is still fresh")
	}
	if read(t, writer, settled).Gap {
		t.Error("the writer starts a new epoch more than once")
	}
}

func TestMinReplicasStopsAReplacedPrimary(t *testing.T) {
	t.Parallel()
	old := testenv.StartRedis(t)
	promoted := old.Replica()
	rc := open(t, old.Client(), rediscache.Options{MinReplicas: 1})
	record(t, rc, "album")
	if n := promoted.Do("xlen", changesKey); n != int64(2) {
		t.Errorf("the replica's stream has %v entries, want the epoch's first and the change", n)
	}

	promoted.Do("replicaof", "no", "one")
	eventually(t, "the primary to miss its replica", func() bool { return stat(t, old, "replication", "connected_slaves:") == 0 })
	for _, name := range []string{"Append", "Read", "Changed", "Version"} {
		if err := calls(rc)[name](t.Context()); err == nil || !strings.Contains(err.Error(), "Options.MinReplicas") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestMinReplicasFailsAChangeThatNoReplicaConfirms(t *testing.T) {
	t.Parallel()
	primary := testenv.StartRedis(t)
	link := testenv.StartProxy(t, primary.Addr())
	testenv.StartRedis(t, "replicaof "+strings.Replace(link.Addr(), ":", " ", 1)).AwaitPrimary()
	rc := open(t, primary.Client(), rediscache.Options{MinReplicas: 1})
	record(t, rc, "album")
	link.Silence()
	if err := calls(rc)["Append"](t.Context()); err == nil || !strings.Contains(err.Error(), "0 replicas") {
		t.Errorf("got %v", err)
	}
}

// Redis reports a lag of -1 for a replica that confirms a write in the first
// milliseconds of a second. Its clock cannot be faked, so the test spans two.
func TestMinReplicasCountsAReplicaAsASecondTurns(t *testing.T) {
	t.Parallel()
	primary := testenv.StartRedis(t)
	primary.Replica()
	call := calls(open(t, primary.Client(), rediscache.Options{MinReplicas: 1}))
	eventually(t, "the replica to confirm", func() bool { return call["Append"](t.Context()) == nil })
	for began := time.Now(); time.Since(began) < 2*time.Second; {
		must(t, call["Append"](t.Context()))
	}
}
