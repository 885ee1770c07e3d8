package main

import (
	"runtime"
	"strings"
	"testing"
)

func outputOf(t *testing.T, args ...string) string {
	t.Helper()
	var stdout, stderr strings.Builder
	if code := run(t.Context(), args, &stdout, &stderr); code != 0 {
		t.Fatalf("%v: exit code %d: %s", args, code, &stderr)
	}
	return stdout.String()
}

func TestVersionIsACommandAndAFlag(t *testing.T) {
	got := outputOf(t, "version")
	wantTexts(t, got, "freshet version ", runtime.Version(), runtime.GOOS+"/"+runtime.GOARCH)
	if flag := outputOf(t, "--version"); flag != got {
		t.Errorf("--version prints %q, but version prints %q", flag, got)
	}
}

func TestShellsCompleteCommandsAndFlags(t *testing.T) {
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		wantTexts(t, outputOf(t, "completion", shell), shell+" completion", "freshet", "__complete")
	}
	wantTexts(t, outputOf(t, "__complete", "ver"), "version\t", "versions\t")
	wantTexts(t, outputOf(t, "__complete", "serve", "--dash"), "--dashboard\t", "--dashboard-values\t")
}
