package testenv

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/redis/go-redis/v9"
)

// A RedisServer is a Redis server that a test controls. Stop, Kill and Restart
// are not for concurrent use.
type RedisServer struct {
	t    T
	proc process
}

// Redis starts a server for this test alone, and returns its URL.
func Redis(t T) string {
	t.Helper()
	return StartRedis(t).URL()
}

// StartRedis starts a server for this test alone. Each setting is a line of
// redis.conf, such as "maxmemory 4mb". Nothing is saved unless a setting or a
// SAVE asks for it, and a restart loads the last snapshot.
func StartRedis(t T, settings ...string) *RedisServer {
	t.Helper()
	defaults := []string{`save ""`, "repl-diskless-sync no"}
	return startRedis(t, "Ready to accept connections", append(defaults, settings...))
}

func startRedis(t T, ready string, settings []string, args ...string) *RedisServer {
	t.Helper()
	path := findProgram(t, "redis-server")
	s := &RedisServer{t: t, proc: process{crash: syscall.SIGKILL, ready: ready}}
	s.proc.own(t)
	file := filepath.Join(s.Dir(), "redis.conf")
	configured := 0
	s.proc.command = func() (cmd *exec.Cmd, err error) {
		// Sentinel rewrites the file, and a restart must keep what it wrote.
		if configured != s.proc.port {
			configured = s.proc.port
			config := fmt.Sprintf("bind 127.0.0.1\nport %d\n%s\n", s.proc.port, strings.Join(settings, "\n"))
			err = os.WriteFile(file, []byte(config), 0o644)
		}
		return exec.Command(path, append([]string{file}, args...)...), err
	}
	check(t, "starting Redis", s.proc.startOnFreePort())
	return s
}

// URL returns the server's redis:// URL.
func (s *RedisServer) URL() string { return "redis://" + s.Addr() }

// Addr returns the server's host and port.
func (s *RedisServer) Addr() string { return s.proc.addr() }

// Dir returns the folder that holds the server's snapshot, dump.rdb.
func (s *RedisServer) Dir() string { return s.proc.dir }

// Client returns a new client with default options, closed when the test ends.
func (s *RedisServer) Client() *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: s.Addr()})
	s.t.Cleanup(func() { _ = client.Close() })
	return client
}

// Do runs one command on a connection of its own, and fails the test if the
// command fails. A nil reply is returned as nil.
func (s *RedisServer) Do(args ...any) any {
	s.t.Helper()
	client := redis.NewClient(&redis.Options{Addr: s.Addr(), Protocol: 2, ReadTimeout: patience})
	defer client.Close()
	reply, err := client.Do(context.Background(), args...).Result()
	if err != nil && !errors.Is(err, redis.Nil) {
		s.t.Fatalf("testenv: Redis %v: %v", args[0], err)
	}
	return reply
}

func (s *RedisServer) says(text string, args ...any) bool {
	s.t.Helper()
	return strings.Contains(fmt.Sprint(s.Do(args...)), text)
}

// Stop shuts the server down cleanly.
func (s *RedisServer) Stop() {
	s.t.Helper()
	check(s.t, "stopping Redis", s.proc.stop(syscall.SIGTERM))
}

// Kill ends the server at once.
func (s *RedisServer) Kill() {
	s.t.Helper()
	check(s.t, "killing Redis", s.proc.stop(s.proc.crash))
}

// Restart starts the server on the same port and folder, after stopping it
// cleanly if it is running.
func (s *RedisServer) Restart() {
	s.t.Helper()
	s.Stop()
	check(s.t, "restarting Redis", s.proc.start())
}

// Replica starts a replica of s, and waits until it is in step.
func (s *RedisServer) Replica(settings ...string) *RedisServer {
	s.t.Helper()
	replica := StartRedis(s.t, append([]string{"replicaof 127.0.0.1 " + strconv.Itoa(s.proc.port)}, settings...)...)
	replica.AwaitPrimary()
	return replica
}

// AwaitPrimary waits until a replica has copied its primary.
func (s *RedisServer) AwaitPrimary() {
	s.t.Helper()
	await(s.t, "a Redis replica", func() bool { return s.says("master_link_status:up", "info", "replication") })
}

func addrs(servers []*RedisServer) []string {
	list := make([]string, len(servers))
	for i, s := range servers {
		list[i] = s.Addr()
	}
	return list
}
