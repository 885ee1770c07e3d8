package limittest

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/core"
)

const (
	mib = 1 << 20
	// memoryCap bounds all that a case allocates, garbage included. So it bounds
	// the work done as well, without a clock.
	memoryCap = 64 * mib
)

// huge is text that would pass the cap if it were copied once.
var huge = strings.Repeat("x", memoryCap+mib)

var quiet = slog.New(slog.DiscardHandler)

// capped runs a case, and requires that it stays within the cap.
func capped(t *testing.T, name string, run func(t *testing.T)) {
	t.Run(name, func(t *testing.T) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		run(t)
		runtime.ReadMemStats(&after)
		used := after.TotalAlloc - before.TotalAlloc
		t.Logf("%s allocated %d MiB", name, used/mib)
		if used > memoryCap {
			t.Errorf("that is over the cap of %d MiB", memoryCap/mib)
		}
	})
}

// refused requires that attempt fails within the cap, with an error that holds cause
// and is short enough to read.
func refused(t *testing.T, name, cause string, attempt func() error) {
	capped(t, name, func(t *testing.T) {
		if err := attempt(); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %.300v, want an error about %q", err, cause)
		} else if size := len(err.Error()); size > 4096 {
			t.Errorf("the error takes %d bytes: %.300v", size, err)
		}
	})
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func errorOf[T any](_ T, err error) error { return err }

func newHub(t *testing.T) *core.Hub { return hubWith(t, core.Config{}) }

func hubWith(t *testing.T, config core.Config) *core.Hub {
	config.Logger = quiet
	hub := must(core.New(config))
	t.Cleanup(func() { hub.Close() })
	return hub
}

// numbered joins n copies of format, each given its number.
func numbered(format string, n int) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, format, i)
	}
	return text.String()
}

// listOf returns a JSON list of n copies of item.
func listOf(item string, n int) string { return "[" + strings.Repeat(item+",", n-1) + item + "]" }

// nest returns inner within n pairs of open and shut.
func nest(open, inner, shut string, n int) string {
	return strings.Repeat(open, n) + inner + strings.Repeat(shut, n)
}

// endless returns a body that begins with start, and has no end worth waiting for.
func endless(start string) io.Reader {
	parts := []io.Reader{strings.NewReader(start)}
	for range 10 {
		parts = append(parts, strings.NewReader(huge))
	}
	return io.MultiReader(parts...)
}

// post sends JSON, with any headers as pairs of name and value; see [answer].
func post(h http.Handler, body io.Reader, headers ...string) error {
	r := httptest.NewRequest(http.MethodPost, "/", body)
	r.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	return answer(h, r)
}

func postText(h http.Handler, body string, headers ...string) error {
	return post(h, strings.NewReader(body), headers...)
}

// answer returns the status and the body of a handler's answer, as an error.
func answer(h http.Handler, r *http.Request) error {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return fmt.Errorf("status %d: %s", w.Code, w.Body)
}
