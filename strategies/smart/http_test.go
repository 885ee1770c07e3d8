package smart_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/smart"
)

// An origin serves one document, and counts how often it sent the body.
type origin struct {
	mu       sync.Mutex
	body     string
	header   http.Header
	modified time.Time
	sent     int
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for name, values := range o.header {
		w.Header()[name] = values
	}
	body := strings.NewReader(o.body)
	if http.ServeContent(w, r, "a.txt", o.modified, body); body.Len() == 0 {
		o.sent++
	}
}

// set changes the document, and returns how often the last one was sent.
func (o *origin) set(body string, modified time.Time, header http.Header) (sent int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	sent, o.sent, o.body, o.modified, o.header = o.sent, 0, body, modified, header
	return sent
}

func TestHTTPMovesABodyOnlyWhenItHasChanged(t *testing.T) {
	o := &origin{}
	web := httptest.NewServer(o)
	defer web.Close()
	cache := define(t, smart.HTTP(func(string) string { return web.URL }, smart.HTTPOptions[string]{}))
	then := time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, c := range []struct {
		body     string
		modified time.Time
		header   http.Header
		sent     int
	}{
		{"an ETag", time.Time{}, http.Header{"Etag": {`"1"`}}, 1},
		{"a weak ETag", time.Time{}, http.Header{"Etag": {`W/"2"`}}, 1},
		{"a date", then, nil, 1},
		{"a date whose second is not over", then.Add(time.Hour), http.Header{"Date": {then.Add(time.Hour).Format(http.TimeFormat)}}, 3},
		{"no validator", time.Time{}, nil, 3},
		{"no-store", time.Time{}, http.Header{"Etag": {`"3"`}, "Cache-Control": {"private, no-store"}}, 3},
	} {
		o.set(c.body, c.modified, c.header)
		for range 3 {
			expect(t.Context(), t, cache, c.body)
		}
		if sent := o.set("", then, nil); sent != c.sent {
			t.Errorf("with %s the body was sent %d times, want %d", c.body, sent, c.sent)
		}
	}
}

func TestHTTPDecodesJSONAndReportsFailures(t *testing.T) {
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/gone":
			w.WriteHeader(http.StatusGone)
		case "/down":
			w.WriteHeader(http.StatusBadGateway)
		case "/large":
			_, _ = io.WriteString(w, "12345")
		default:
			_, _ = io.WriteString(w, r.Header.Get("Number"))
		}
	}))
	defer web.Close()
	cache := define(t, smart.HTTP(func(key string) string { return web.URL + "/" + key }, smart.HTTPOptions[int]{
		MaxResponseBytes: 4,
		Prepare:          func(r *http.Request) error { r.Header.Set("Number", "1234"); return nil },
	}))
	expect(t.Context(), t, cache, 1234)
	for key, want := range map[string]error{"gone": core.ErrNotFound, "large": core.ErrTooLarge} {
		if _, err := cache.Get(t.Context(), key); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", key, err, want)
		}
	}
	if _, err := cache.Get(t.Context(), "down"); err == nil || !strings.Contains(err.Error(), "502") {
		t.Errorf("got %v", err)
	}
}
