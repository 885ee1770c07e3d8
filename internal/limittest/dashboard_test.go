package limittest

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/observe/dashboard"
)

func TestTheDashboard(t *testing.T) {
	hub := newHub(t)
	page := must(dashboard.New(hub, dashboard.Options{ShowValues: true, Authorize: func(*http.Request) error { return nil }}))
	ask := func(query string) error {
		return answer(page, httptest.NewRequest(http.MethodGet, "/?ask="+query, nil))
	}
	must(define(hub, "texts", func(context.Context) (string, error) { return huge[:4*mib], nil }).Get(t.Context(), "k"))

	refused(t, "a key", "status 400", func() error { return ask("key&cache=texts&key=" + huge[:4*mib]) })
	capped(t, "a value is cut", func(t *testing.T) {
		if got := ask("key&cache=texts&key=k").Error(); len(got) > 65<<10 || !strings.Contains(got, "bytes more") {
			t.Errorf("got %d bytes: %.200s", len(got), got)
		}
	})
	check(hub.Invalidate(t.Context(), strings.Fields(numbered("album:%d ", 5000))...))
	capped(t, "changes are cut", func(t *testing.T) {
		if got := ask("changes").Error(); strings.Count(got, `"album:`) != 50 {
			t.Errorf("got %d changes: %.200s", strings.Count(got, `"album:`), got)
		}
	})
}
