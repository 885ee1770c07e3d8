package testenv

import (
	"context"
	"fmt"
	"net"

	"github.com/redis/go-redis/v9"
)

// SentinelName is the name under which a [Sentinel] knows its primary.
const SentinelName = "freshet"

// A Sentinel is a primary and a replica, watched by one Redis Sentinel that
// fails over when the primary has been silent for two seconds.
type Sentinel struct {
	// Servers are the first primary and its replica.
	Servers []*RedisServer
	watcher *RedisServer
}

// RedisSentinel starts a [Sentinel]. The settings apply to both servers.
func RedisSentinel(t T, settings ...string) *Sentinel {
	t.Helper()
	primary := StartRedis(t, settings...)
	s := &Sentinel{Servers: []*RedisServer{primary, primary.Replica(settings...)}}
	s.watcher = startRedis(t, "+monitor", []string{
		fmt.Sprintf("sentinel monitor %s 127.0.0.1 %d 1", SentinelName, primary.proc.port),
		"sentinel down-after-milliseconds " + SentinelName + " 2000",
		"sentinel failover-timeout " + SentinelName + " 5000",
	}, "--sentinel")
	await(t, "Sentinel to find the replica", func() bool {
		return s.watcher.says("master-link-status ok", "sentinel", "slaves", SentinelName)
	})
	return s
}

// Addrs returns the sentinels' addresses.
func (s *Sentinel) Addrs() []string { return []string{s.watcher.Addr()} }

// Client returns a new failover client, closed when the test ends.
func (s *Sentinel) Client() *redis.Client {
	client := redis.NewFailoverClient(&redis.FailoverOptions{MasterName: SentinelName, SentinelAddrs: s.Addrs()})
	s.watcher.t.Cleanup(func() { _ = client.Close() })
	return client
}

// Primary returns the server that Sentinel names as the primary.
func (s *Sentinel) Primary() *RedisServer {
	s.watcher.t.Helper()
	reply, _ := s.watcher.Do("sentinel", "get-master-addr-by-name", SentinelName).([]any)
	if len(reply) == 2 && net.JoinHostPort(fmt.Sprint(reply[0]), fmt.Sprint(reply[1])) == s.Servers[1].Addr() {
		return s.Servers[1]
	}
	return s.Servers[0]
}

// Failover has Sentinel promote the replica, and returns it once Sentinel has
// told its clients. The old primary may be dead or alive.
func (s *Sentinel) Failover() *RedisServer {
	t := s.watcher.t
	t.Helper()
	old := s.Primary()
	client := redis.NewSentinelClient(&redis.Options{Addr: s.watcher.Addr()})
	defer client.Close()
	ctx := context.Background()
	await(t, "Sentinel to fail over", func() bool {
		state, _ := client.Master(ctx, SentinelName).Result()
		if state != nil && net.JoinHostPort(state["ip"], state["port"]) != old.Addr() {
			return true
		}
		if s.Primary() == old {
			// Refused while a failover is under way or no replica is fit.
			client.Failover(ctx, SentinelName)
		}
		return false
	})
	return s.Primary()
}
