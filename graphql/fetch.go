package graphql

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/freshet-go/freshet/core"
)

// A fetch is the context of a read, and takes its request to the provider.
type fetch struct {
	context.Context //nolint:containedctx // it is a context
	exchange        exchange
	op              *operation
	base            digest // the key before any Vary

	// The provider sets these for the caller that started the load.
	unstored *recording  // the answer, if the provider returned nil
	own      http.Header // the headers that were left out of a stored answer
}

type fetchKey struct{}

func (f *fetch) Value(key any) any {
	if key == (fetchKey{}) {
		return f
	}
	return f.Context.Value(key)
}

// load asks the server. It returns nil for an answer that is its caller's alone.
func (c *Cache) load(ctx context.Context, _ digest) (*response, error) {
	f, ok := ctx.Value(fetchKey{}).(*fetch)
	if !ok {
		return nil, errors.New("graphql: a response is loaded only for a request")
	}
	x := &f.exchange
	r := x.outgoing(x.withFamilies(ctx))
	for _, name := range [...]string{"If-None-Match", "If-Modified-Since", "Accept-Encoding"} {
		r.Header.Del(name)
	}
	if acceptsGzip(x.r) {
		r.Header.Set("Accept-Encoding", "gzip")
	}
	answer, err := record(x.r.Context(), x.next, r, c.opts.Limits.ResponseBytes)
	if err != nil {
		return nil, err
	}
	if res := c.store(ctx, f, answer); res != nil {
		return res, nil
	}
	core.Withhold(ctx)
	if answer.status >= http.StatusInternalServerError {
		return nil, answer
	}
	f.unstored = answer
	return nil, nil
}

// withFamilies gives a provider's context the caller's scopes that are in the key.
func (x *exchange) withFamilies(ctx context.Context) context.Context {
	for _, family := range x.opts.Families {
		ctx = core.WithScope(ctx, core.FamilyScopeOf(x.r.Context(), family))
	}
	return ctx
}

// store makes an entry of an answer, or returns nil if it must not be stored.
func (c *Cache) store(ctx context.Context, f *fetch, answer *recording) *response {
	x, h := &f.exchange, answer.header
	alone := x.who.alone(x.r)
	_, private := directive(h, "private")
	if answer.rest != nil || answer.status != http.StatusOK || len(h["Set-Cookie"]) > 0 || forbidsReuse(h) || private && !alone {
		return nil
	}
	lifetime := c.lifetime(f.op.plan, h, alone)
	if lifetime <= 0 {
		return nil
	}
	res := &response{Body: answer.body}
	switch h.Get("Content-Encoding") {
	case "", "identity":
	case "gzip":
		plain, err := gunzip(answer.body, c.opts.Limits.ResponseBytes)
		if err != nil {
			return nil
		}
		res.Body, res.Gzip = plain, answer.body
	default:
		return nil
	}
	data, ok := cleanData(res.Body)
	if !ok {
		return nil
	}
	for name := range items(h["Vary"]) {
		if name == "*" {
			return nil
		}
		if name = http.CanonicalHeaderKey(name); name != "Accept-Encoding" && !c.keyed(name, x.who) {
			res.Vary = append(res.Vary, name)
		}
	}
	slices.Sort(res.Vary)
	res.Variant = variantKey(f.base, x.r.Header, res.Vary)
	f.own = res.keepHeaders(h, alone || x.who.scope.Tenant != "")
	core.ExpireIn(ctx, lifetime)
	dependOnResponse(ctx, f.op.plan, data)
	return res
}

// cleanData returns the data of a response that is whole and has no errors.
func cleanData(body []byte) (map[string]any, bool) {
	var top map[string]any
	if !json.Valid(body) || decodeExactly(body, &top) != nil {
		return nil, false
	}
	data, ok := top["data"].(map[string]any)
	problems, isList := top["errors"].([]any)
	return data, ok && (top["errors"] == nil || isList && len(problems) == 0) && top["hasNext"] != true
}

// lifetime returns how long an answer may be kept. The server's own max-age stands
// in for the default, and bounds every hint.
func (c *Cache) lifetime(p *plan, h http.Header, alone bool) time.Duration {
	text, ok := directive(h, "s-maxage")
	if own, hasOwn := directive(h, "max-age"); hasOwn && (!ok || alone) {
		text, ok = own, true
	}
	if !ok {
		return p.lifetime.under(c.opts.TTL)
	}
	maxAge, _ := parseSeconds(text)
	age, _ := parseSeconds(h.Get("Age"))
	return min(p.lifetime.under(maxAge), maxAge-age)
}
