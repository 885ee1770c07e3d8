package main

import (
	"context"
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/testenv"
)

const echoQueries = `
queries:
  - name: echo
    sql: select cast({{ word }} as text) as word
    cache: ttl
    ttl: 1h
`

func TestMetricsCountReadsAndNameNoParameter(t *testing.T) {
	s := startServer(t, "--postgres", testenv.Postgres(t), "--queries", writeQueries(t, echoQueries), "--token", "sesame")
	bearer := []string{"Authorization", "Bearer sesame"}
	for range 3 {
		wantTexts(t, s.call("POST", "/queries", `[{"params": {"query": "echo", "parameters": {"word": "xyzzy"}}}]`, bearer...), "200 ", "xyzzy")
	}
	wantTexts(t, s.call("GET", "/metrics", ""), "401 ")
	got := s.call("GET", "/metrics", "", bearer...)
	wantTexts(t, got, "200 ",
		`freshet_hits_total{freshet_cache="queries.kept",freshet_tier="local"} 2`,
		`freshet_misses_total{freshet_cache="queries.kept"} 1`,
		`freshet_load_duration_seconds_count{freshet_cache="queries.kept",freshet_outcome="ok"} 1`,
		`freshet_breaker_open{freshet_backend="log"} 0`,
		"freshet_log_lag_seconds ", "freshet_evictions_total 0", "go_goroutines ")
	if strings.Contains(got, "xyzzy") {
		t.Error("a parameter is in the metrics")
	}
}

func TestReadinessNeedsPostgresButNotRedis(t *testing.T) {
	postgres, redis := testenv.StartProxy(t, testenv.Postgres(t)), testenv.StartProxy(t, testenv.Redis(t))
	s := startServer(t, "--postgres", postgres.URL(), "--redis", redis.URL(), "--token", "sesame")
	s.await("/readyz?strict", "200 ready\npostgres: up\nlog: up\nstore: up\n")

	redis.Cut()
	s.await("/readyz", "200 degraded\npostgres: up\nlog: down\nstore: down\n")
	s.await("/readyz?strict", "503 not ready\npostgres: up\nlog: down\nstore: down\n")

	redis.Heal()
	postgres.Cut()
	s.await("/readyz", "503 not ready\npostgres: down\nlog: up\nstore: up\n")
	wantTexts(t, s.call("GET", "/healthz", ""), "200 ")

	postgres.Heal()
	s.await("/readyz", "200 ready\npostgres: up\nlog: up\nstore: up\n")
}

// await asks until the answer is want: on a busy machine, a probe can time out.
func (s *runningServer) await(path, want string) {
	s.t.Helper()
	var got string
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if got = s.call("GET", path, ""); got == want {
			return
		}
	}
	s.t.Fatalf("%s: got %q, want %q", path, got, want)
}

func TestDashboardIsOnByDefaultOnLoopback(t *testing.T) {
	s := startServer(t)
	wantTexts(t, s.call("GET", "/dashboard", ""), "200 ", "<title>freshet</title>")
	wantTexts(t, s.call("GET", "/dashboard/?ask=stats", ""), "200 ", `"showValues":false`)
	wantTexts(t, s.call("POST", "/dashboard", ""), "405 ")
	wantTexts(t, startServer(t, "--dashboard-values").call("GET", "/dashboard?ask=stats", ""), `"showValues":true`)
	wantTexts(t, startServer(t, "--dashboard=false").call("GET", "/dashboard", ""), "404 ")
}

func TestDashboardTakesTheTokenAsBearerOrPassword(t *testing.T) {
	s := startServer(t, "--token", "sesame")
	basic := func(pair string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(pair)) }
	for authorization, want := range map[string]string{
		"": "401 ", "Bearer wrong": "401 ", basic("sesame:"): "401 ", "Bearer sesame": "200 ", basic("anyone:sesame"): "200 ",
	} {
		for _, path := range []string{"/dashboard", "/dashboard/?ask=stats"} {
			if got := s.call("GET", path, "", "Authorization", authorization); !strings.HasPrefix(got, want) {
				t.Errorf("%s with %q: got %.40q, want %s", path, authorization, got, want)
			}
		}
	}
}

// The part is mounted on a server that never listens, so that no port is opened to
// other machines.
func TestDashboardBeyondLoopbackMustBeAskedForAndGuarded(t *testing.T) {
	hub, err := core.New(core.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer hub.Close()
	for _, test := range []struct {
		address, token, flags, host string
		status                      int
		err                         string
	}{
		{address: ":8080", status: 404},
		{address: "0.0.0.0:8080", token: "sesame", status: 404},
		{address: "cache.example:8080", status: 404},
		{address: ":8080", flags: "--dashboard", err: "needs --token"},
		{address: ":8080", flags: "--dashboard-values", err: "needs --dashboard"},
		{address: ":8080", token: "sesame", flags: "--dashboard", host: "cache.example", status: 200},
		{address: "[::1]:8080", host: "localhost:8080", status: 200},
		{address: "localhost:8080", host: "rebound.example:8080", status: 403},
	} {
		cmd := &cobra.Command{}
		part := dashboardPart(cmd)
		s := &server{mux: http.NewServeMux(), hub: hub, address: test.address, token: test.token}
		if err := cmd.ParseFlags(strings.Fields(test.flags)); err != nil {
			t.Fatal(err)
		}
		if err := part.mount(context.Background(), s); err != nil || test.err != "" {
			if err == nil || test.err == "" || !strings.Contains(err.Error(), test.err) {
				t.Errorf("%+v: got error %v", test, err)
			}
			continue
		}
		r, w := httptest.NewRequest(http.MethodGet, "/dashboard", nil), httptest.NewRecorder()
		r.RemoteAddr, r.Host = "127.0.0.1:50000", test.host
		r.SetBasicAuth("", test.token)
		if s.mux.ServeHTTP(w, r); w.Code != test.status {
			t.Errorf("%+v: got status %d", test, w.Code)
		}
	}
}
