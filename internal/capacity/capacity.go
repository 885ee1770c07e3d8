// Package capacity holds the size options that every local tier shares.
package capacity

import (
	"errors"
	"fmt"

	"github.com/freshet-go/freshet/core"
)

const defaultEntries = 100_000

// A Limit bounds the total cost of the items in a local tier.
type Limit struct {
	Max int64
	// InBytes makes an item cost its size. Otherwise each costs 1.
	InBytes bool
}

// New checks a tier's MaxEntries and MaxBytes options.
func New(maxEntries int, maxBytes int64) (Limit, error) {
	switch {
	case maxEntries < 0:
		return Limit{}, fmt.Errorf("Options.MaxEntries is %d; make it positive, or zero for the default", maxEntries)
	case maxBytes < 0:
		return Limit{}, fmt.Errorf("Options.MaxBytes is %d; make it positive, or zero to bound by entries", maxBytes)
	case maxEntries > 0 && maxBytes > 0:
		return Limit{}, errors.New("both Options.MaxEntries and Options.MaxBytes are set; keep one")
	case maxBytes > 0:
		return Limit{Max: maxBytes, InBytes: true}, nil
	case maxEntries > 0:
		return Limit{Max: int64(maxEntries)}, nil
	}
	return Limit{Max: defaultEntries}, nil
}

// Cost returns what item counts against the limit, which is at least 1.
func (l Limit) Cost(item core.Item) int64 {
	if !l.InBytes {
		return 1
	}
	return max(item.Size(), 1)
}
