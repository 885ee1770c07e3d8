package testenv_test

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/redis/go-redis/v9"

	"github.com/freshet-go/freshet/internal/testenv"
)

func query(t *testing.T, url, sql string) string {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	results, err := conn.PgConn().Exec(t.Context(), sql).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	return fmt.Sprintf("%s", results[len(results)-1].Rows)
}

func TestEachTestGetsAnEmptyDatabase(t *testing.T) {
	t.Parallel()
	const sql = "create table t as select 1; table t"
	for _, url := range []string{testenv.Postgres(t), testenv.PgBouncer(t, testenv.Postgres(t))} {
		if got := query(t, url, sql); got != "[[1]]" {
			t.Errorf("%s answered %s", url, got)
		}
	}
}

func TestKilledPostgresRecoversAndItsStandbyIsPromoted(t *testing.T) {
	t.Parallel()
	primary := testenv.StartPostgres(t)
	query(t, primary.URL(), "create table kept as select 1; create unlogged table lost as select 1")
	primary.Kill()
	primary.Restart()
	if got := query(t, primary.URL(), "table lost"); got != "[]" {
		t.Errorf("an unlogged table survived a crash: %s", got)
	}
	standby := primary.Standby()
	standby.Promote()
	if got := query(t, standby.URL(), "insert into kept values (2); table kept"); got != "[[1] [2]]" {
		t.Errorf("the promoted standby holds %s", got)
	}
}

func TestRedisRestartsFromItsLastSnapshot(t *testing.T) {
	t.Parallel()
	s := testenv.StartRedis(t)
	s.Do("set", "k", "old")
	s.Do("save")
	s.Do("set", "k", "new")
	s.Kill()
	s.Restart()
	if got := s.Do("get", "k"); got != "old" {
		t.Errorf("k = %v after the restart", got)
	}
}

func TestSentinelPromotesTheReplica(t *testing.T) {
	t.Parallel()
	s := testenv.RedisSentinel(t)
	if s.Failover() != s.Servers[1] {
		t.Fatal("the primary did not change")
	}
	s.Client().Set(t.Context(), "k", "v", 0)
	if got := s.Servers[1].Do("get", "k"); got != "v" {
		t.Errorf("the new primary holds %v", got)
	}
}

func TestMovedSlotTakesItsKeys(t *testing.T) {
	t.Parallel()
	c := testenv.RedisCluster(t)
	slot := c.Slot("a") // on the third node
	c.Owner(slot).Do("mset", "{a}1", "x", "{a}2", "y")
	steps := 0
	c.MoveSlot(slot, c.Nodes[0], func() { steps++ })
	if got := c.Nodes[0].Do("get", "{a}2"); got != "y" || steps != 2 {
		t.Errorf("after %d steps the new owner holds %v", steps, got)
	}
}

func TestProxyBreaksAndHeals(t *testing.T) {
	t.Parallel()
	p := testenv.StartProxy(t, testenv.Redis(t))
	client := redis.NewClient(&redis.Options{Addr: p.Addr(), MaxRetries: -1})
	defer client.Close()
	for name, fault := range map[string]func(){
		"silent": p.Silence, "cut": p.Cut, "slow": func() { p.Delay(time.Second) },
	} {
		fault()
		if client.WithTimeout(50*time.Millisecond).Ping(t.Context()).Err() == nil {
			t.Errorf("a %s link answered", name)
		}
		p.Heal()
		if err := client.Ping(t.Context()).Err(); err != nil {
			t.Errorf("a healed %s link: %v", name, err)
		}
	}
}

func TestMissingServerFailsWhenServersAreRequired(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	t.Setenv("FRESHET_REQUIRE_SERVERS", "1")
	err := testenv.Run(func(t testenv.T) { testenv.Redis(t) })
	if err == nil || !strings.Contains(err.Error(), "forbids skipping") {
		t.Errorf("got %v", err)
	}
}

func TestServerDiesWithAKilledTest(t *testing.T) {
	if os.Getenv("TESTENV_VICTIM") != "" {
		s := testenv.StartRedis(t)
		fmt.Println(s.Addr(), s.Dir())
		time.Sleep(time.Minute)
		return
	}
	t.Parallel()
	testenv.Redis(t) // skips if the child would
	victim := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	victim.Env = append(os.Environ(), "TESTENV_VICTIM=1")
	out, err := victim.StdoutPipe()
	if err = errors.Join(err, victim.Start()); err != nil {
		t.Fatal(err)
	}
	line, _ := bufio.NewReader(out).ReadString('\n')
	addr, dir, _ := strings.Cut(strings.TrimSpace(line), " ")
	if _, err := os.Stat(dir); errors.Join(err, victim.Process.Kill()) != nil {
		t.Fatalf("the child said %q", line)
	}
	_ = victim.Wait()

	for start := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
			break
		} else if time.Since(start) > time.Minute {
			t.Fatalf("%s was left behind", dir)
		}
	}
	if conn, err := net.Dial("tcp", addr); err == nil {
		conn.Close()
		t.Errorf("the server on %s was left running", addr)
	}
}
