package querycache_test

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/querycache"
)

// A server is a Handler that counts its requests.
type server struct {
	*querycache.Handler
	url      string
	requests atomic.Int64
	down     atomic.Bool
}

func serve(t *testing.T, cache *querycache.Cache, opts querycache.HandlerOptions) *server {
	s := &server{Handler: querycache.NewHandler(cache, opts)}
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.requests.Add(1); s.down.Load() {
			http.Error(w, "down for repairs", http.StatusBadGateway)
			return
		}
		s.ServeHTTP(w, r)
	}))
	t.Cleanup(web.Close)
	s.url = web.URL
	return s
}

func (s *server) client(opts querycache.ClientOptions) *querycache.Client {
	return must(querycache.NewClient(s.url, opts))
}

// post returns the status and the body.
func (s *server) post(body string) string {
	w := httptest.NewRecorder()
	s.ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/", io.MultiReader(strings.NewReader(body))))
	return fmt.Sprint(w.Code, " ", strings.TrimSpace(w.Body.String()))
}

func TestTheExchangeHasItsFixedForm(t *testing.T) {
	f := onPgx(t)
	cache := f.cache(shopYAML)
	s := serve(t, cache, querycache.HandlerOptions{})
	stamp := must(cache.Run(t.Context(), chile)).Stamp
	page := must(cache.Run(t.Context(), request{View: "invoices", Columns: []string{"id"}, OrderBy: []string{"-updated_at"}, Limit: 1}))
	got := s.post(`[
		{"params": {"query": "sales", "parameters": {"country": "Chile"}},
		 "cacheStatus": {"maxUpdatedAt": "2024-01-02T10:00:00.000+00:00", "rowCount": 2, "stamp": "` + stamp + `"}},
		{"params": {"view": "invoices", "columns": ["id"], "orderBy": "-updated_at", "limit": 1.0, "offset": "0"}, "cacheStatus": null},
		{"params": {"sql": "select 1"}}, {"params": {"view": "invoices", "limit": "all"}}, 7]`)
	want := `200 {"success":true,"results":[{"queryIndex":0,"status":"current"},` +
		`{"queryIndex":1,"status":"stale","results":[{"id":5}],"columns":[{"name":"id","type":"int"}],` +
		`"maxUpdatedAt":"2024-01-05T10:00:00Z","rowCount":6,"stamp":"` + page.Stamp + `"},` +
		`{"queryIndex":2,"status":"error","errorMessage":"unknown field \"sql\""},` +
		`{"queryIndex":3,"status":"error","errorMessage":"limit must be a whole number, not \"all\""},` +
		`{"queryIndex":4,"status":"error","errorMessage":"each member must be an object, such as {\"params\": {\"query\": \"name\"}}"}]}`
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestOnlyTheRightStatusIsCurrent(t *testing.T) {
	f := onSQLite(t)
	cache := f.cache(shopYAML)
	s := serve(t, cache, querycache.HandlerOptions{})
	stampOf := func(req request) string { return `"stamp": "` + must(cache.Run(t.Context(), req)).Stamp + `"` }
	peru, live, hourly := request{Query: "sales", Parameters: params{"country": "Peru"}}, request{Query: "live"}, request{Query: "hourly"}
	for _, c := range []struct {
		req          request
		status, want string
	}{
		{chile, stampOf(chile), "current"},
		{hourly, stampOf(hourly), "current"},
		{peru, stampOf(peru) + `, "maxUpdatedAt": null, "rowCount": 0`, "current"},
		{live, stampOf(live), "stale"},
		{request{Query: "sales", Parameters: params{"country": "Cuba"}}, stampOf(peru), "stale"},
		{chile, `"maxUpdatedAt": "2024-01-02T10:00:00Z", "rowCount": 2`, "stale"},
		{chile, stampOf(chile) + `, "rowCount": 3`, "stale"},
		{chile, stampOf(chile) + `, "maxUpdatedAt": "2024-01-02T10:00:00.000001Z"`, "stale"},
		{chile, `"stamp": 7`, "stale"},
	} {
		if got := s.post(fmt.Sprintf(`[{"params": %s, "cacheStatus": {%s}}]`, must(json.Marshal(c.req)), c.status)); !strings.Contains(got, `"status":"`+c.want) {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestABadBatchIsRefusedWithItsCause(t *testing.T) {
	s := serve(t, onSQLite(t).cache(shopYAML), querycache.HandlerOptions{MaxBatch: 2, MaxBodyBytes: 100})
	for body, want := range map[string][]string{
		"":                             {"400 ", "JSON array"},
		`{"params": {}}`:               {"400 ", "JSON array"},
		`[{"params": `:                 {"400 ", "not valid JSON"},
		`[] []`:                        {"400 ", "not valid JSON"},
		`[{}, {}, {}]`:                 {"413 ", `"success":false`, "limit is 2 members"},
		"[" + strings.Repeat(" ", 100): {"413 ", "limit of 100 bytes"},
		"\ufeff[]":                     {`200 {"success":true,"results":[]}`},
	} {
		wantError(t, errors.New(s.post(body)), want...)
	}
	w := httptest.NewRecorder()
	if s.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil)); w.Code != http.StatusMethodNotAllowed {
		t.Errorf("GET gave %d", w.Code)
	}
	wantError(t, errOf(s.Exchange(t.Context(), nil, make([]querycache.Question, 3))), "limit is 2 members")
}

func TestAClientThatSendsAllBeforeItReadsLearnsThatItsBodyIsTooLarge(t *testing.T) {
	s := serve(t, onSQLite(t).cache(shopYAML), querycache.HandlerOptions{})
	const size = 8 << 20
	for _, sent := range []int{size, 0} { // nor does the refusal wait for the body
		conn := must(new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(s.url, "http://")))
		t.Cleanup(func() { conn.Close() })
		if _, err := fmt.Fprintf(conn, "POST / HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%s", size, make([]byte, sent)); err != nil {
			t.Fatal(err)
		}
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
		if err != nil {
			t.Fatal(err)
		}
		body := string(must(io.ReadAll(resp.Body)))
		if resp.Body.Close(); resp.StatusCode != http.StatusRequestEntityTooLarge || !strings.Contains(body, "limit of 1048576 bytes") {
			t.Errorf("after %d bytes: got %s %s", sent, resp.Status, body)
		}
	}
}

func TestHooksRunBeforeAnyAnswer(t *testing.T) {
	f := onSQLite(t)
	var revoked atomic.Bool
	s := serve(t, f.cache(shopYAML), querycache.HandlerOptions{
		Scope: func(_ context.Context, header http.Header) (core.Scope, error) {
			if tenant, ok := strings.CutPrefix(header.Get("Authorization"), "Bearer "); ok {
				return core.Scope{Tenant: tenant}, nil
			}
			return core.Scope{}, errors.New("who goes there")
		},
		Authorize: func(ctx context.Context, req *request) error {
			if revoked.Load() {
				return errors.New("access was revoked")
			}
			req.Parameters["country"] = core.ScopeOf(ctx).Tenant
			return nil
		},
	})
	sales, norway := request{Query: "sales"}, s.client(querycache.ClientOptions{Token: "Norway"})
	f.read(s.client(querycache.ClientOptions{Token: "Chile"}), sales, loaded, `[{"total":14.75}]`)
	f.read(norway, chile, loaded, `[{"total":7.75}]`)
	f.read(norway, chile, cached, `[{"total":7.75}]`)
	wantError(t, errOf(s.client(querycache.ClientOptions{}).Run(t.Context(), sales)), "401", "who goes there")
	if _, err := s.Exchange(t.Context(), nil, nil); !errors.Is(err, querycache.ErrUnauthenticated) {
		t.Errorf("got %v, want ErrUnauthenticated", err)
	}
	revoked.Store(true)
	wantError(t, errOf(norway.Run(t.Context(), chile)), "access was revoked")
	answers := must(s.Exchange(t.Context(), http.Header{"Authorization": {"Bearer Chile"}}, []querycache.Question{{Params: sales}}))
	if answers[0].Status != querycache.StatusError {
		t.Errorf("got %+v", answers)
	}
}

func TestAClientIsNotToldWhyTheDatabaseIsDown(t *testing.T) {
	f := onPgx(t)
	s := serve(t, f.cache(shopYAML), querycache.HandlerOptions{})
	f.pool.Close()
	if got := s.post(`[{"params": {"view": "invoices"}}]`); !strings.Contains(got, "the server's log has the cause") || strings.Contains(got, "pool") {
		t.Errorf("got %s", got)
	}
}
