// Package gqlproxy has what a [graphql.Cache] needs to stand in front of a server
// in another process: a reverse proxy, introspection, and a purge endpoint.
package gqlproxy

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"

	"github.com/freshet-go/freshet/graphql"
)

// Options configure an [Upstream]. The zero value works.
type Options struct {
	// Transport reaches the server. The default keeps 256 idle connections.
	Transport http.RoundTripper
	// Logger reports why the server could not be reached. The default is slog.Default.
	Logger *slog.Logger
}

// An Upstream is a GraphQL server at a URL.
type Upstream struct {
	url   *url.URL
	log   *slog.Logger
	proxy httputil.ReverseProxy
}

// New returns the server whose GraphQL endpoint is rawURL. It does no I/O.
func New(rawURL string, opts Options) (*Upstream, error) {
	target, err := url.Parse(rawURL)
	switch {
	case err == nil && target.User != nil:
		return nil, errors.New("gqlproxy: the upstream's URL must not hold credentials: each client sends its own")
	case err != nil || target.Host == "" || target.Scheme != "http" && target.Scheme != "https":
		return nil, fmt.Errorf("gqlproxy: the upstream %q is not a URL such as http://localhost:4000/graphql", rawURL)
	}
	if opts.Logger == nil {
		opts.Logger = slog.Default()
	}
	if opts.Transport == nil {
		opts.Transport = newTransport()
	}
	u := &Upstream{url: target, log: opts.Logger}
	u.proxy = httputil.ReverseProxy{
		Rewrite: u.rewrite, Transport: opts.Transport, ErrorHandler: u.unreachable,
		ErrorLog: slog.NewLogLogger(opts.Logger.Handler(), slog.LevelWarn),
	}
	return u, nil
}

func newTransport() *http.Transport {
	transport := &http.Transport{}
	if standard, ok := http.DefaultTransport.(*http.Transport); ok {
		transport = standard.Clone()
	}
	transport.MaxIdleConns, transport.MaxIdleConnsPerHost, transport.DisableCompression = 256, 256, true
	return transport
}

// Handler returns a handler that answers from the cache, and sends the server the
// rest, whatever its path. If the server cannot be reached, the status is 502.
func (u *Upstream) Handler(cache *graphql.Cache) http.Handler {
	cached := cache.Handler(&u.proxy)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Replicas that differ in their port share entries, so the server is not told it.
		in := *r
		if i := strings.LastIndexByte(r.Host, ':'); i > strings.LastIndexByte(r.Host, ']') {
			in.Host = r.Host[:i]
		}
		cached.ServeHTTP(w, &in)
	})
}

func (u *Upstream) rewrite(r *httputil.ProxyRequest) {
	target := *u.url
	if target.RawQuery != "" && r.In.URL.RawQuery != "" {
		target.RawQuery += "&"
	}
	target.RawQuery += r.In.URL.RawQuery
	r.Out.URL, r.Out.Host = &target, ""
	r.Out.Header["X-Forwarded-For"] = r.In.Header["X-Forwarded-For"]
	if len(r.Out.Header["X-Forwarded-For"]) == 0 {
		r.Out.Header.Del("X-Forwarded-For") // nil would mean that none is to be set
	}
	r.SetXForwarded()
	if !strings.EqualFold(r.Out.Header.Get("Upgrade"), "websocket") {
		// Any other protocol would be a tunnel past the cache.
		r.Out.Header.Del("Upgrade")
		r.Out.Header.Del("Connection")
	}
	if _, ok := r.Out.Header["Idempotency-Key"]; !ok && r.In.GetBody != nil {
		// This is not sent. It lets the transport repeat a query if the server had just
		// closed the idle connection.
		r.Out.Header["Idempotency-Key"] = nil
	}
	for _, name := range [...]string{"Forwarded", "X-Forwarded-Host", "X-Forwarded-Proto"} {
		if values, ok := r.In.Header[name]; ok {
			r.Out.Header[name] = values
		}
	}
}

func (u *Upstream) unreachable(w http.ResponseWriter, r *http.Request, err error) {
	if r.Context().Err() == nil {
		u.log.Warn("gqlproxy: the upstream did not answer", "upstream", u.url.Host, "error", err)
	}
	graphql.WriteError(w, r, http.StatusBadGateway, "BAD_GATEWAY", "the upstream GraphQL server cannot be reached")
}

// CloseIdleConnections closes the connections to the server that are not in use.
func (u *Upstream) CloseIdleConnections() {
	(&http.Client{Transport: u.proxy.Transport}).CloseIdleConnections()
}
