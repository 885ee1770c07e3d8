package lrucache_test

import (
	"strings"
	"testing"

	"github.com/freshet-go/freshet/backends/lrucache"
	"github.com/freshet-go/freshet/conformance"
	"github.com/freshet-go/freshet/core"
)

func TestConformance(t *testing.T) {
	conformance.Local(t, func(t *testing.T, size conformance.Size) core.Local {
		local, err := lrucache.New(lrucache.Options{MaxEntries: size.Entries, MaxBytes: size.Bytes})
		if err != nil {
			t.Fatal(err)
		}
		return local
	})
}

func TestBadOptionIsNamed(t *testing.T) {
	_, err := lrucache.New(lrucache.Options{MaxBytes: -1})
	if err == nil || !strings.HasPrefix(err.Error(), "lrucache: Options.MaxBytes") {
		t.Errorf("got %v", err)
	}
}
