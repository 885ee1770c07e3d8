// Package smart reloads a value only when its source says that it has changed.
//
// A validator is a cheap question, such as a file's modification time or a
// table's row count and last update, whose answer is a stamp. [Validate] asks it
// before each read, and the provider runs only if no tier holds an entry with
// that stamp. A source that answers both questions at once, as an HTTP server
// does from an ETag, is a [Conditional] provider instead.
//
// Concurrent reads share a check, but none is given a check that began before
// it did, unless [Every] allows that.
package smart

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/freshet-go/freshet/core"
)

// fanOut is how many keys of a batch [Validate] checks at a time.
const fanOut = 16

// Validate gives a cache a validator. stamp returns text that differs whenever
// the key's value does, or [core.ErrNotFound] if there is no value.
//
// The stamp is taken before the load, so a change between the two costs one more
// load and is not missed, provided that the stamp never returns to an earlier
// one. If stamp fails, so does the read, unless [core.Spec.Stale] allows an old
// answer.
func Validate[K comparable](stamp func(ctx context.Context, key K) (string, error)) core.Strategy {
	if stamp == nil {
		return ValidateMany[K](nil)
	}
	return ValidateMany(func(ctx context.Context, keys []K) (map[K]string, error) {
		return stampEach(ctx, keys, stamp)
	})
}

// ValidateMany is [Validate] for a source that can stamp a batch of keys in one
// call. A key left out has no value; [core.KeyErrors] fails only the keys in it.
func ValidateMany[K comparable](stamps func(ctx context.Context, keys []K) (map[K]string, error)) core.Strategy {
	return core.StrategyFunc(func(p *core.Plan) error {
		if stamps == nil {
			return errors.New("smart: the validator is nil")
		}
		p.Hooks = append(p.Hooks, core.StampHook[K](stamps))
		return nil
	})
}

// Every lets one check serve the reads that begin within this interval of it,
// which then cost what any local hit does. Strict reads still check. If it is
// given twice, the shorter holds.
func Every(interval time.Duration) core.Strategy {
	return core.StrategyFunc(func(p *core.Plan) error {
		if interval <= 0 {
			return fmt.Errorf("smart: Every(%v): the interval must be positive; leave it out to check on every read", interval)
		}
		if p.CheckEvery == 0 || interval < p.CheckEvery {
			p.CheckEvery = interval
		}
		return nil
	})
}

// Conditional makes a function a provider that validates and loads in one call.
// It is given the stamp of the value held, or "" if there is none, and returns
// [core.ErrNotModified] if that is still current, or else the value and its
// stamp. A cache with such a provider needs no [Validate].
type Conditional[K comparable, V any] func(ctx context.Context, key K, stamp string) (V, string, error)

// Load calls f with no stamp.
func (f Conditional[K, V]) Load(ctx context.Context, key K) (V, error) {
	value, _, err := f(ctx, key, "")
	return value, err
}

// LoadIfChanged calls f.
func (f Conditional[K, V]) LoadIfChanged(ctx context.Context, key K, stamp string) (V, string, error) {
	return f(ctx, key, stamp)
}

func stampEach[K comparable](ctx context.Context, keys []K, stamp func(context.Context, K) (string, error)) (map[K]string, error) {
	if len(keys) == 1 {
		text, err := stamp(ctx, keys[0])
		if err != nil {
			return nil, err
		}
		return map[K]string{keys[0]: text}, nil
	}
	texts, errs := make([]string, len(keys)), make([]error, len(keys))
	var group errgroup.Group
	group.SetLimit(fanOut)
	for i, key := range keys {
		group.Go(func() error {
			// The hub catches panics only in its own goroutines.
			returned := false
			defer func() {
				if !returned {
					errs[i] = &core.PanicError{Cause: fmt.Errorf("smart: the validator did not return: %v", recover()), Stack: debug.Stack()}
				}
			}()
			texts[i], errs[i] = stamp(ctx, key)
			returned = true
			return nil
		})
	}
	_ = group.Wait() // each key has its own error
	stamps, failed := make(map[K]string, len(keys)), core.KeyErrors[K]{}
	for i, key := range keys {
		if errs[i] != nil {
			failed[key] = errs[i]
		} else {
			stamps[key] = texts[i]
		}
	}
	if len(failed) > 0 {
		return stamps, failed
	}
	return stamps, nil
}
