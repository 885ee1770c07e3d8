package main

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"sync"

	"github.com/freshet-go/freshet/internal/testenv"
)

// installPeers installs what package.json names, once in a run.
var installPeers = sync.OnceValue(func() error {
	npm := exec.Command("npm", "install", "--no-package-lock", "--legacy-peer-deps", "--ignore-scripts", "--no-audit", "--no-fund", "--silent")
	npm.Stdout, npm.Stderr = os.Stderr, os.Stderr
	return npm.Run()
})

// startNode runs a script of this folder until the row ends, and returns its
// input and the lines of its output.
func startNode(t testenv.T, script string, args ...string) (io.Writer, *bufio.Scanner) {
	if err := installPeers(); err != nil {
		t.Fatalf("installing the JavaScript peers with npm: %v", err)
	}
	node := exec.Command("node", append([]string{script}, args...)...)
	node.Env, node.Stderr = append(os.Environ(), "NODE_ENV=production"), os.Stderr
	in, err := node.StdinPipe()
	check(t, err)
	out, err := node.StdoutPipe()
	check(t, err)
	check(t, node.Start())
	t.Cleanup(func() {
		_ = node.Process.Kill()
		_ = node.Wait()
	})
	return in, bufio.NewScanner(out)
}
