package main

import (
	"encoding/json"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/freshet-go/freshet/internal/gqltest"
	"github.com/freshet-go/freshet/internal/manual"
	"github.com/freshet-go/freshet/internal/testenv"
)

// manualDatabase returns the URL of a database with the tables that the manual names.
func manualDatabase(t *testing.T) string {
	url := testenv.Postgres(t)
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	_, err = conn.Exec(t.Context(), `
		create table album (id int primary key, tenant_id text);
		create table track (name text, milliseconds int);
		create table invoice (total numeric, billing_country text, updated_at timestamptz);
		create table customer (customer_id int primary key, first_name text, country text, updated_at timestamptz);
		insert into invoice select 1.5, 'Chile', '2024-01-02T10:00:00Z' from generate_series(1, 7);
		insert into customer values (1, 'Luis', 'Chile', null)`)
	if err != nil {
		t.Fatal(err)
	}
	return url
}

func runCommand(t *testing.T, words ...string) string {
	t.Helper()
	var out strings.Builder
	if words[0] != "freshet" || run(t.Context(), words[1:], &out, &out) != 0 {
		t.Fatalf("%q failed: %s", words, &out)
	}
	return out.String()
}

// serveCommand runs a "freshet serve" command in a folder that has one file.
func serveCommand(t *testing.T, words []string, file, text string) *runningServer {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil || !slices.Equal(words[:2], []string{"freshet", "serve"}) {
		t.Fatalf("%q: %v", words, err)
	}
	return startServer(t, words[2:]...)
}

func TestTheManualsFirstCommandsWatchATable(t *testing.T) {
	url := manualDatabase(t)
	// scripts/install-check runs the first block, which installs the program.
	for _, words := range manual.Commands(t, manual.Blocks(t, "docs/cli.md", "sh", 2)[1]) {
		if name, _, _ := strings.Cut(words[1], "="); words[0] == "export" {
			t.Setenv(name, url)
		} else {
			runCommand(t, words...)
		}
	}
	wantTexts(t, runCommand(t, "freshet", "status"), "public.album")
}

func TestTheManualsQueriesAreServedAsItShows(t *testing.T) {
	url := manualDatabase(t)
	t.Setenv("DATABASE_URL", url)
	runCommand(t, "freshet", "migrate", "--postgres", url)
	runCommand(t, "freshet", "watch", "track", "--postgres", url)
	commands := manual.Commands(t, manual.Blocks(t, "docs/serve.md", "sh", 1)[0])
	s := serveCommand(t, commands[0], "queries.yaml", manual.Blocks(t, "docs/querycache.md", "yaml", 1)[0])
	first := manual.Curl(t, commands[1], s.url)
	wantTexts(t, first, `"total":10.5`)

	const elided = `"stamp": "..."`
	stamp := regexp.MustCompile(`"stamp":"[^"]*"`)
	exchange := manual.Blocks(t, "docs/querycache.md", "json", 2)
	answer := s.call("POST", "/queries", strings.Replace(exchange[0], elided, stamp.FindString(first), 1))
	var got, want any
	_ = json.Unmarshal([]byte(stamp.ReplaceAllString(strings.TrimPrefix(answer, "200 "), elided)), &got)
	if err := json.Unmarshal([]byte(exchange[1]), &want); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %s, want %s (%v)", answer, exchange[1], err)
	}
}

func TestTheManualsProxyCachesAndPurges(t *testing.T) {
	t.Setenv("FRESHET_PURGE_TOKEN", "secret")
	blocks := manual.Blocks(t, "docs/graphql.md", "sh", 2)
	serve := strings.Replace(blocks[0], "http://localhost:4000", startUpstream(t).URL, 1)
	s := serveCommand(t, append(manual.Commands(t, serve)[0], "--graphql-ttl", "1h"), "schema.graphql", gqltest.SDL)
	const query = `{ album(id: 3) { id name } }`
	s.ask(query)
	wantTexts(t, s.ask(query), "freshet; hit")
	manual.Curl(t, manual.Commands(t, blocks[1])[0], s.url)
	wantTexts(t, s.ask(query), "fwd=uri-miss")
}
