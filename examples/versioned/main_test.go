package main

import (
	"context"
	"log"
	"os"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/internal/testenv"
)

func Example() {
	if err := run(context.Background(), os.Stdout, ""); err != nil {
		log.Fatal(err)
	}
	// Output:
	// first read:    Blue   (loads 1, new version false)
	// second read:   Blue   (loads 1, new version false)
	// globex edits:  Blue   (loads 1, new version false)
	// acme edits:    Horses (loads 2, new version true)
}

func TestOnPostgresATriggerInvalidatesAndNothingIsLeftBehind(t *testing.T) {
	url := testenv.Postgres(t)
	for range 2 {
		var out strings.Builder
		if err := run(t.Context(), &out, url); err != nil {
			t.Fatal(err)
		}
		for _, want := range []string{"globex edits:  Blue", "acme edits:    Horses", "version 1:     Blue"} {
			if !strings.Contains(out.String(), want) {
				t.Errorf("no %q in\n%s", want, &out)
			}
		}
	}
}
