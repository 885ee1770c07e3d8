package graphql

import (
	"bytes"
	"context"
	"io"
	"net/http"

	"github.com/vektah/gqlparser/v2/ast"

	"github.com/freshet-go/freshet/core"
)

// Handler returns a handler that answers from the cache what it can, and passes
// the rest to next. Middleware that must see every request, such as one that
// checks a token or limits a rate, goes outside it.
//
// A query that may be stored reaches next on another goroutine, with a copy of the
// request whose context has the caller's values but may outlive the caller.
func (c *Cache) Handler(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		x := exchange{Cache: c, next: next, w: w, r: r}
		if refused := x.serve(); refused != nil {
			refused.write(w, r)
		}
	})
}

// An exchange is one request on its way through the cache.
type exchange struct {
	*Cache
	next http.Handler
	w    http.ResponseWriter
	r    *http.Request

	body  []byte
	whole io.Reader // the request's body, if that is not body
	req   *request
	who   caller
}

func (x *exchange) serve() *refusal {
	if x.r.Method == http.MethodOptions {
		x.pass("fwd=method")
		return nil
	}
	w, whole, refused := x.readWire(x.r)
	if refused != nil {
		return refused
	}
	x.body, x.whole = w.body, whole
	if x.req, refused = x.request(x.r.Context(), &w); refused != nil {
		return refused
	}
	if refused := x.identify(); refused != nil {
		return refused
	}
	if isWebSocket(x.r) {
		return x.passWebSocket()
	}
	if refused := x.admit(x.req); refused != nil {
		return refused
	}
	x.persist(x.r.Context(), x.req)

	op := x.req.plain()
	switch {
	case op == nil || op.plan.op.Operation != ast.Query:
		x.pass("fwd=bypass")
	case x.serveRegistered(op):
	case !op.plan.storable:
		x.pass("fwd=bypass")
	case core.IsBypassed(x.r.Context()):
		x.pass("fwd=request")
	case forbidsReuse(x.r.Header):
		x.serveAfresh(op)
	default:
		x.serveQuery(op)
	}
	return nil
}

// identify finds whom the request is for.
func (x *exchange) identify() *refusal {
	if x.opts.Scope == nil {
		x.who = caller{scope: core.ScopeOf(x.r.Context()), credentials: true}
		return nil
	}
	scope, err := x.opts.Scope(x.r)
	if err != nil {
		return &refusal{http.StatusUnauthorized, "UNAUTHENTICATED", err.Error()}
	}
	if scope.Family != "" {
		return &refusal{http.StatusInternalServerError, "INTERNAL_SERVER_ERROR", "graphql: Options.Scope returned a scope with a Family; list that in Options.Families"}
	}
	x.who = caller{scope: scope}
	// A mutation keeps the scope that it came with, which may say more.
	if ctx := x.r.Context(); core.ScopeOf(ctx) == (core.Scope{}) && scope != (core.Scope{}) {
		x.r = x.r.WithContext(core.WithScope(ctx, scope))
	}
	return nil
}

// readContext returns the context in which the caches are read.
func (x *exchange) readContext() context.Context {
	ctx := x.r.Context()
	if core.ScopeOf(ctx) != x.who.scope {
		return core.WithScope(ctx, x.who.scope)
	}
	return ctx
}

// admit applies the allow-list and the Authorize hook.
func (x *exchange) admit(req *request) *refusal {
	if x.opts.AllowListOnly && !x.allows(req) {
		return notAllowed
	}
	for _, op := range req.operations {
		described := op.describe()
		if op.ambiguous {
			described = Request{}
		}
		if refused := x.authorize(described); refused != nil {
			return refused
		}
	}
	if req.opaque || len(req.operations) == 0 {
		return x.authorize(Request{})
	}
	return nil
}

func (x *exchange) authorize(op Request) *refusal {
	if x.opts.Authorize != nil {
		if err := x.opts.Authorize(x.r, op); err != nil {
			return &refusal{http.StatusForbidden, "FORBIDDEN", err.Error()}
		}
	}
	return nil
}

// outgoing returns a copy of the request for the server. Only a query, which is
// safe to send twice, has GetBody.
func (x *exchange) outgoing(ctx context.Context) *http.Request {
	r, body := x.r.Clone(ctx), x.body
	r.GetBody = nil
	if req := x.req; req != nil && req.single {
		if op := req.operations[0]; op.hash != "" && !op.malformed && !op.ambiguous {
			body = op.expand(r)
		}
	}
	switch {
	case x.whole != nil:
		r.Body = io.NopCloser(x.whole)
	case body != nil:
		r.Body = io.NopCloser(bytes.NewReader(body))
		if op := x.req.plain(); op != nil && op.plan.op.Operation == ast.Query {
			r.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		}
	}
	return r
}
