package capacity_test

import (
	"testing"

	"github.com/freshet-go/freshet/internal/capacity"
)

func TestDefaultIs100000Entries(t *testing.T) {
	if limit, err := capacity.New(0, 0); err != nil || limit != (capacity.Limit{Max: 100_000}) {
		t.Errorf("got %+v, %v", limit, err)
	}
}

func TestNegativeOrDoubleBoundIsRefused(t *testing.T) {
	for _, bounds := range [][2]int{{-1, 0}, {0, -1}, {1, 1}} {
		if limit, err := capacity.New(bounds[0], int64(bounds[1])); err == nil {
			t.Errorf("%v: got %+v", bounds, limit)
		}
	}
}
