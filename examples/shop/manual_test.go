package main

import (
	"strings"
	"testing"

	"github.com/freshet-go/freshet/internal/manual"
)

func TestTheREADMEsRequestsAreAnswered(t *testing.T) {
	s := startServer(t, options{}) // the first block, and the second's first line
	var answers string
	for _, command := range manual.Commands(t, manual.Blocks(t, "examples/shop/README.md", "sh", 2)[1])[1:] {
		answers += manual.Curl(t, command, s.url)
	}
	for _, want := range []string{`"from"`, "Blue Train", "Chile"} {
		if !strings.Contains(answers, want) {
			t.Errorf("no %s in %s", want, answers)
		}
	}
}
