package core

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

var (
	// ErrNotFound is what a provider returns, or wraps, when a key has no value.
	ErrNotFound = errors.New("freshet: not found")
	// ErrNotModified is what a [ConditionalProvider] returns when the value held
	// is still current.
	ErrNotModified = errors.New("freshet: not modified")
	// ErrNoScope reports that the context lacks the tenant or user that a cache
	// needs.
	ErrNoScope = errors.New("freshet: missing scope")
	// ErrClosed reports a use of a hub after Close.
	ErrClosed = errors.New("freshet: the hub is closed")
	// ErrCycle reports providers that wait for one another.
	ErrCycle = errors.New("freshet: providers form a cycle")
	// ErrTooLarge reports a key, a value or a batch above its limit.
	ErrTooLarge = errors.New("freshet: too large")
	// ErrLogUnavailable reports that the log could not be reached. From an
	// invalidation, it means that the change took effect in this process and is
	// queued for the log.
	ErrLogUnavailable = errors.New("freshet: the log is unavailable")
)

// A PanicError reports that a provider or hook panicked or called
// runtime.Goexit. Every caller that waited for the load gets it.
type PanicError struct {
	// Cause is the panic's value, as an error.
	Cause error
	// Stack is the stack of the goroutine that was loading.
	Stack []byte
}

func (e *PanicError) Error() string {
	return fmt.Sprintf("freshet: provider panicked: %v\n\n%s", e.Cause, e.Stack)
}

// Unwrap returns the cause.
func (e *PanicError) Unwrap() error { return e.Cause }

// KeyErrors is the error of a batch in which only some keys failed.
// [Typed.GetMany] returns one, and a [BatchProvider] or [StampHook] may.
type KeyErrors[K comparable] map[K]error //nolint:errname // it holds one error for each key

func (e KeyErrors[K]) Error() string {
	var first string
	for key, err := range e {
		if s := fmt.Sprintf("key %s: %v", briefly(key), err); first == "" || s < first {
			first = s
		}
	}
	if len(e) == 1 {
		return first
	}
	return fmt.Sprintf("%d keys failed, among them %s", len(e), first)
}

// briefly formats a key, which may be huge, for an error.
func briefly[K comparable](key K) string {
	if text, ok := any(key).(string); ok {
		return fmt.Sprintf("%.200s", text)
	}
	return fmt.Sprintf("%.200s", fmt.Sprint(key))
}

// Unwrap returns the keys' errors, in no order.
func (e KeyErrors[K]) Unwrap() []error { return slices.Collect(maps.Values(e)) }

// pick returns one key's share of a batch's results.
func pick[K comparable, V any](values map[K]V, err error, key K) (V, error) {
	value, ok := values[key]
	// Only the batch's own KeyErrors speak of its keys. One that is wrapped came
	// from some other batch that the provider ran.
	if perKey, is := err.(KeyErrors[K]); is { //nolint:errorlint // see above
		if err = perKey[key]; err != nil {
			return value, err
		}
	}
	switch {
	case ok:
		return value, nil
	case err != nil:
		return value, err
	}
	return value, ErrNotFound
}
