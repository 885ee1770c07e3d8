package testenv

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/jackc/pgx/v5"
)

// A PostgresServer is a Postgres server that a test controls. It trusts every
// loopback connection. Stop, Kill and Restart are not for concurrent use.
type PostgresServer struct {
	t         T
	bin       string
	proc      process
	databases atomic.Int64
}

var shared struct {
	once   sync.Once
	server *PostgresServer
	err    error
}

// Postgres returns the superuser's URL for a new, empty database, on a server
// that the whole process shares. Roles and transaction ids belong to a server:
// a test that others' open transactions would upset calls [StartPostgres].
func Postgres(t T) string {
	t.Helper()
	bin := postgresBin(t)
	shared.once.Do(func() {
		shared.server = newPostgres(nil, bin, nil)
		if shared.err = shared.server.proc.prepare(); shared.err == nil {
			shared.err = shared.server.create()
		}
	})
	check(t, "starting Postgres", shared.err)

	s := shared.server
	name := "test" + strconv.FormatInt(s.databases.Add(1), 10)
	check(t, "creating a database", s.exec("create database "+name))
	// Dropping only frees space early, and fails under a replication slot.
	t.Cleanup(func() { _ = s.exec("drop database " + name + " with (force)") })
	return s.url(name)
}

// StartPostgres starts a server for this test alone. Each setting has the form
// "wal_level=logical".
func StartPostgres(t T, settings ...string) *PostgresServer {
	t.Helper()
	s := newPostgres(t, postgresBin(t), settings)
	s.proc.own(t)
	check(t, "starting Postgres", s.create())
	return s
}

// PostgresProgram returns the path of a program that comes with the server in
// use, such as "pg_dump" or "psql".
func PostgresProgram(t T, name string) string {
	t.Helper()
	return filepath.Join(postgresBin(t), name)
}

func postgresBin(t T) string {
	t.Helper()
	if dir := os.Getenv("FRESHET_PG_BIN"); dir != "" {
		_, err := os.Stat(filepath.Join(dir, "initdb"))
		check(t, "FRESHET_PG_BIN", err)
		return dir
	}
	var dirs []string
	for _, pattern := range []string{
		"/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin", "/usr/libexec/postgresql*",
		"/opt/homebrew/opt/postgresql*/bin", "/usr/local/opt/postgresql*/bin",
	} {
		found, _ := filepath.Glob(pattern)
		slices.Reverse(found) // newest first
		dirs = append(dirs, found...)
	}
	initdb, err := filepath.EvalSymlinks(findProgram(t, "initdb", dirs...))
	check(t, "finding Postgres", err)
	return filepath.Dir(initdb)
}

func newPostgres(t T, bin string, settings []string) *PostgresServer {
	s := &PostgresServer{t: t, bin: bin}
	s.proc = process{account: unprivileged(), crash: syscall.SIGQUIT, ready: "database system is ready to accept"}
	s.proc.command = func() (*exec.Cmd, error) {
		args := []string{"-D", s.Dir(), "-p", strconv.Itoa(s.proc.port)}
		for _, setting := range append([]string{
			"listen_addresses=127.0.0.1", "unix_socket_directories=", "max_connections=300",
			"fsync=off", "full_page_writes=off", "shared_buffers=64MB", "timezone=UTC", "logging_collector=off",
		}, settings...) {
			args = append(args, "-c", setting)
		}
		return exec.Command(filepath.Join(bin, "postgres"), args...), nil
	}
	return s
}

func (s *PostgresServer) create() error {
	err := s.proc.run(filepath.Join(s.bin, "initdb"), "-D", s.Dir(),
		"--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")
	if err != nil {
		return err
	}
	return s.proc.startOnFreePort()
}

func (s *PostgresServer) url(database string) string {
	return "postgres://postgres@" + s.Addr() + "/" + database + "?sslmode=disable"
}

func (s *PostgresServer) exec(sql string) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := pgx.Connect(ctx, s.URL())
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, sql)
	return err
}

// URL returns the superuser's URL for the database "postgres".
func (s *PostgresServer) URL() string { return s.url("postgres") }

// Addr returns the server's host and port.
func (s *PostgresServer) Addr() string { return s.proc.addr() }

// Dir returns the data directory.
func (s *PostgresServer) Dir() string { return filepath.Join(s.proc.dir, "data") }

// Stop shuts the server down cleanly.
func (s *PostgresServer) Stop() {
	s.t.Helper()
	check(s.t, "stopping Postgres", s.proc.stop(syscall.SIGINT))
}

// Kill ends the server with no checkpoint, so that it next starts as after a
// crash.
func (s *PostgresServer) Kill() {
	s.t.Helper()
	check(s.t, "killing Postgres", s.proc.stop(s.proc.crash))
}

// Restart starts the server on the same port and data, after stopping it
// cleanly if it is running.
func (s *PostgresServer) Restart() {
	s.t.Helper()
	s.Stop()
	check(s.t, "restarting Postgres", s.proc.start())
}

// Standby starts a hot standby that streams from s.
func (s *PostgresServer) Standby(settings ...string) *PostgresServer {
	s.t.Helper()
	standby := newPostgres(s.t, s.bin, settings)
	standby.proc.own(s.t)
	check(s.t, "copying Postgres", standby.proc.run(filepath.Join(s.bin, "pg_basebackup"),
		"-D", standby.Dir(), "-d", s.URL(), "--write-recovery-conf", "--checkpoint=fast", "--no-sync"))
	check(s.t, "starting a standby", standby.proc.startOnFreePort())
	return standby
}

// Promote makes a standby a primary, and waits until it accepts writes.
func (s *PostgresServer) Promote() {
	s.t.Helper()
	check(s.t, "promoting a standby", s.exec("select pg_promote()"))
}

// PgBouncer starts PgBouncer in transaction mode in front of the server that
// postgresURL names, and returns that URL with PgBouncer's address. Before
// version 1.21 it cannot carry named prepared statements; a pgx client adds
// "&default_query_exec_mode=exec" or the like.
func PgBouncer(t T, postgresURL string) string {
	t.Helper()
	path := findProgram(t, "pgbouncer", "/usr/sbin", "/usr/local/sbin")
	u, err := url.Parse(postgresURL)
	check(t, "the URL for PgBouncer", err)

	p := &process{account: unprivileged(), crash: syscall.SIGKILL, ready: "process up"}
	p.own(t)
	p.command = func() (*exec.Cmd, error) {
		config := strings.Join([]string{
			"[databases]",
			fmt.Sprintf("* = host=%s port=%s user=%s", u.Hostname(), u.Port(), u.User.Username()),
			"[pgbouncer]",
			"listen_addr = 127.0.0.1",
			"listen_port = " + strconv.Itoa(p.port),
			"unix_socket_dir =",
			"auth_type = any",
			"pool_mode = transaction",
			"max_client_conn = 300",
			"ignore_startup_parameters = extra_float_digits",
			"",
		}, "\n")
		file := filepath.Join(p.dir, "pgbouncer.ini")
		return exec.Command(path, file), os.WriteFile(file, []byte(config), 0o644)
	}
	check(t, "starting PgBouncer", p.startOnFreePort())
	u.Host = p.addr()
	return u.String()
}
