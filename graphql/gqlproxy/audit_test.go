//go:build audit

package gqlproxy

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/internal/gqltest"
)

// TestAudits needs node and npm: go test -tags audit -run Audits ./graphql/gqlproxy
func TestAudits(t *testing.T) {
	dir := t.TempDir()
	npm := exec.Command("npm", "install", "--prefix", dir, "--ignore-scripts", "--no-audit", "--no-fund", "graphql@16", "graphql-http@1.23.1")
	if out, err := npm.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	node := func(args ...string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), "node", append([]string{"testdata/audit.cjs"}, args...)...)
		cmd.Env, cmd.Stderr = append(os.Environ(), "NODE_PATH="+filepath.Join(dir, "node_modules")), os.Stderr
		return cmd
	}
	server := node()
	out := must(server.StdoutPipe())
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Wait() })
	reference := strings.TrimSpace(must(bufio.NewReader(out).ReadString('\n')))

	audit := func(url string) string { return "\n" + string(must(node(url).Output())) }
	if got := audit(reference); strings.Count(got, "\nok ") != 61 {
		t.Fatalf("the reference server does not pass 61 audits:%s", got)
	}
	upstream, shop := must(New(reference, Options{})), gqltest.New()
	for name, urls := range map[string][2]string{
		"the proxy":                    {reference, listen(t, upstream.Handler(newCache(t, must(upstream.Introspect(t.Context())))))},
		"the middleware with no SDL":   {reference, listen(t, newCache(t, "").Handler(&upstream.proxy))},
		"the middleware around gqlgen": {listen(t, shop), listen(t, newCache(t, gqltest.SDL).Handler(shop))},
	} {
		want := audit(urls[0])
		for _, state := range []string{"cold", "warm"} {
			got := audit(urls[1])
			if t.Logf("%s, %s, passes %d", name, state, strings.Count(got, "\nok ")); got != want {
				t.Errorf("it gave:%s\nand the server alone:%s", got, want)
			}
		}
	}
}
