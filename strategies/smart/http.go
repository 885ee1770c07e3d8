package smart

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/freshet-go/freshet/core"
)

// HTTPOptions configure [HTTP]. The zero value works.
type HTTPOptions[V any] struct {
	// HTTPClient sends the requests. The default is [http.DefaultClient].
	HTTPClient *http.Client
	// Prepare may add to each request, for instance credentials for the scope in
	// its context.
	Prepare func(*http.Request) error
	// Decode makes a value of a body. By default a []byte or string is the body
	// itself, and any other type is read from JSON.
	Decode func(body []byte) (V, error)
	// MaxResponseBytes is the largest body accepted. The default is 8 MiB.
	MaxResponseBytes int64
}

// HTTP returns a provider that GETs each key's URL, and revalidates it with
// If-None-Match, or with If-Modified-Since if the server sends no ETag. Status 404
// and 410 are [core.ErrNotFound], and any other but 200 and 304 is an error. A
// response with Cache-Control: no-store is returned and not kept.
func HTTP[K comparable, V any](url func(key K) string, opts HTTPOptions[V]) Conditional[K, V] {
	opts.HTTPClient = cmp.Or(opts.HTTPClient, http.DefaultClient)
	if opts.MaxResponseBytes <= 0 {
		opts.MaxResponseBytes = 8 << 20
	}
	if opts.Decode == nil {
		opts.Decode = decodeBody[V]
	}
	return func(ctx context.Context, key K, stamp string) (value V, _ string, _ error) {
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, url(key), nil)
		if err == nil && opts.Prepare != nil {
			err = opts.Prepare(req)
		}
		if err != nil {
			return value, "", fmt.Errorf("smart: %w", err)
		}
		if name, condition, ok := strings.Cut(stamp, ": "); ok {
			req.Header.Set(name, condition)
		}
		if value, stamp, err = opts.get(req); err != nil {
			err = fmt.Errorf("smart: GET %s: %w", req.URL.Redacted(), err)
		}
		return value, stamp, err
	}
}

func (o *HTTPOptions[V]) get(req *http.Request) (value V, stamp string, err error) {
	resp, err := o.HTTPClient.Do(req)
	if err != nil {
		return value, "", err
	}
	defer resp.Body.Close()
	switch resp.StatusCode {
	case http.StatusOK:
	case http.StatusNotModified:
		return value, "", core.ErrNotModified
	case http.StatusNotFound, http.StatusGone:
		return value, "", core.ErrNotFound
	default:
		return value, "", fmt.Errorf("status %s", resp.Status)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, o.MaxResponseBytes+1))
	if err != nil {
		return value, "", err
	}
	if int64(len(body)) > o.MaxResponseBytes {
		return value, "", fmt.Errorf("%w: the body is over HTTPOptions.MaxResponseBytes, %d", core.ErrTooLarge, o.MaxResponseBytes)
	}
	if strings.Contains(strings.ToLower(strings.Join(resp.Header.Values("Cache-Control"), ",")), "no-store") {
		core.ExpireIn(req.Context(), 0)
	}
	value, err = o.Decode(body)
	return value, conditionFor(resp.Header), err
}

// conditionFor returns, as a stamp, the header line that revalidates a response.
func conditionFor(h http.Header) string {
	if etag := h.Get("ETag"); etag != "" {
		return "If-None-Match: " + etag
	}
	// Last-Modified counts whole seconds. Until its second is over, the resource
	// can change again under the same date.
	modified, err := http.ParseTime(h.Get("Last-Modified"))
	sent, dateErr := http.ParseTime(h.Get("Date"))
	if err != nil || dateErr != nil || sent.Sub(modified) < time.Second {
		return ""
	}
	return "If-Modified-Since: " + h.Get("Last-Modified")
}

func decodeBody[V any](body []byte) (value V, err error) {
	switch p := any(&value).(type) {
	case *[]byte:
		*p = body
	case *string:
		*p = string(body)
	default:
		err = json.Unmarshal(body, p)
	}
	return value, err
}
