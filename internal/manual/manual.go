// Package manual gives tests the code blocks of the manual, so that they run what a
// reader would copy.
package manual

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Fence matches a code block. Its groups are the language and the code.
var Fence = regexp.MustCompile("(?ms)^ *```(\\w*)\n(.*?)^ *```")

// root is found before any test can change the working directory.
var root = findRoot()

func findRoot() string {
	dir, _ := os.Getwd()
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	return dir
}

// Blocks returns a page's blocks in one language, and fails unless there are exactly
// count, so that a new one cannot go untested. The page is named from the module's root.
func Blocks(t *testing.T, page, language string, count int) (blocks []string) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(root, page))
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range Fence.FindAllStringSubmatch(string(text), -1) {
		if m[1] == language {
			blocks = append(blocks, m[2])
		}
	}
	if len(blocks) != count {
		t.Fatalf("%s has %d blocks of %s, and this test runs %d", page, len(blocks), language, count)
	}
	return blocks
}

// Commands returns the words of each line of a shell block, as the shell expands them.
func Commands(t *testing.T, block string) (commands [][]string) {
	t.Helper()
	for line := range strings.Lines(block) {
		out, err := exec.CommandContext(t.Context(), "sh", "-uc", `printf '%s\0' `+line).Output()
		if err != nil {
			t.Fatalf("expanding %s: %v", line, err)
		}
		commands = append(commands, strings.Split(strings.TrimSuffix(string(out), "\x00"), "\x00"))
	}
	return commands
}

// Curl runs a curl command on the server at url, in place of the manual's
// localhost:8080, and returns the body. It fails on a status of 400 or more.
func Curl(t *testing.T, command []string, url string) string {
	t.Helper()
	if _, err := exec.LookPath("curl"); err != nil {
		t.Skip("curl is not installed")
	}
	args, aimed := []string{"--disable", "--silent", "--show-error", "--fail", "--noproxy", "*"}, false
	for _, word := range command[1:] {
		if path, ok := strings.CutPrefix(word, "localhost:8080"); ok {
			word, aimed = url+path, true
		}
		args = append(args, word)
	}
	if command[0] != "curl" || !aimed {
		t.Fatalf("%q is not a curl of localhost:8080", command)
	}
	out, err := exec.CommandContext(t.Context(), "curl", args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%q: %v: %s", command, err, out)
	}
	return string(out)
}
