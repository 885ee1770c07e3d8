package graphql

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/freshet-go/freshet/core"
)

// serveQuery answers a query that may be stored.
func (x *exchange) serveQuery(op *operation) {
	if op.plan.lifetime.private && x.who.scope.User == "" {
		x.who.credentials = true
		if !x.who.alone(x.r) {
			x.pass("fwd=bypass; detail=private")
			return
		}
	}
	key := x.key(x.r, op, x.who)
	base := key
	for range 2 {
		f := &fetch{exchange: *x, Context: x.readContext(), op: op, base: base}
		f.exchange.w = nil // the load may outlive this request
		res, info, err := x.responses[x.who.kind()].Lookup(f, key)
		if err != nil {
			x.fail(err)
			return
		}
		if res == nil {
			f.unstored.relay(x)
			return
		}
		if len(res.Vary) > 0 {
			if key = variantKey(base, x.r.Header, res.Vary); key != res.Variant {
				continue
			}
		}
		if info.Source == core.FromProvider && !info.Shared && !info.Stale {
			copyHeader(x.w.Header(), f.own)
		}
		res.write(x.w, x.r, info)
		return
	}
	// The server names other headers in Vary each time.
	x.pass("fwd=vary-miss")
}

// serveAfresh answers a query whose client wants no stored answer. Its ETag is
// still compared, since fetch adds no-cache to every conditional request.
func (x *exchange) serveAfresh(op *operation) {
	f := &fetch{exchange: *x, Context: x.r.Context(), op: op}
	switch res, err := x.load(f, digest{}); {
	case err != nil:
		x.fail(err)
	case res == nil:
		f.unstored.relay(x)
	default:
		copyHeader(x.w.Header(), f.own)
		res.write(x.w, x.r, core.Info{Source: core.FromProvider, ExpiresIn: -1})
	}
}

// fail answers a request whose load failed.
func (x *exchange) fail(err error) {
	if answer, ok := errors.AsType[*recording](err); ok {
		answer.relay(x)
		return
	}
	status, code, message := http.StatusInternalServerError, "INTERNAL_SERVER_ERROR", "internal server error"
	switch {
	case x.r.Context().Err() != nil:
		status, code, message = http.StatusGatewayTimeout, "GATEWAY_TIMEOUT", "the request ended before the server answered"
	case errors.Is(err, context.DeadlineExceeded):
		status, code, message = http.StatusGatewayTimeout, "GATEWAY_TIMEOUT", "the server did not answer within "+x.opts.Timeout.String()
	case errors.Is(err, http.ErrAbortHandler):
		status, code, message = http.StatusBadGateway, "BAD_GATEWAY", "the server broke off its answer"
	case errors.Is(err, core.ErrClosed):
		status, code, message = http.StatusServiceUnavailable, "UNAVAILABLE", "the cache is shutting down"
	default:
		x.log.Error("graphql: a query failed", "error", err)
	}
	x.w.Header().Add("Cache-Status", missStatus(x.r))
	WriteError(x.w, x.r, status, code, message)
}

// cacheStatus describes an answer as RFC 9211 has it.
func cacheStatus(r *http.Request, info core.Info) string {
	switch {
	case info.Stale:
		return "freshet; hit; ttl=" + strconv.Itoa(int(min(info.ExpiresIn/time.Second, 0))-1) + "; detail=stale"
	case info.Source != core.FromProvider && info.ExpiresIn == 0:
		return "freshet; hit"
	case info.Source != core.FromProvider:
		return "freshet; hit; ttl=" + strconv.Itoa(int(info.ExpiresIn/time.Second))
	case info.Shared:
		return "freshet; fwd=uri-miss; collapsed"
	case info.ExpiresIn < 0:
		return missStatus(r)
	}
	return "freshet; fwd=uri-miss; stored"
}

// missStatus says why a query that may be stored went to the server.
func missStatus(r *http.Request) string {
	if forbidsReuse(r.Header) || core.IsBypassed(r.Context()) {
		return "freshet; fwd=request"
	}
	return "freshet; fwd=uri-miss"
}
