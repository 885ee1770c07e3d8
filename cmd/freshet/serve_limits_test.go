package main

import (
	"os"
	"strings"
	"testing"
)

func TestServeRefusesAFileOverItsLimit(t *testing.T) {
	up, path := startUpstream(t).URL, writeNamed(t, "vast.json", "")
	if err := os.Truncate(path, 4<<30); err != nil {
		t.Fatal(err)
	}
	for _, flag := range []string{"--schema", "--allow"} {
		wantTexts(t, launchServer(t, "--upstream", up, flag, path).output(), flag, "over the limit of 64 MiB")
	}
}

func TestServeRefusesHeadersOverTheirLimit(t *testing.T) {
	s := startServer(t, "--upstream", startUpstream(t).URL)
	wantTexts(t, s.call("GET", "/healthz", "", "X-Padding", strings.Repeat("x", 60<<10)), "200")
	// With many more, the connection could close before the client reads the status.
	wantTexts(t, s.call("GET", "/healthz", "", "X-Padding", strings.Repeat("x", 80<<10)), "431")
}
