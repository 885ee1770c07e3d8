package graphql

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"

	"github.com/vektah/gqlparser/v2/ast"

	"github.com/freshet-go/freshet/core"
)

// A call is one use of a registered operation. It reaches the provider in the context.
type call struct {
	*route
	variables json.RawMessage
	context   map[string]string
}

type callKey struct{}

// serveRegistered answers a registered operation, and reports false if the request
// is for the server after all.
func (x *exchange) serveRegistered(op *operation) bool {
	r := x.registry.current.Load().byMatch[match{op.doc.id, op.plan.op.Name}]
	if r == nil {
		return false
	}
	ctx, use := x.r.Context(), &call{route: r, variables: op.variables}
	// The server has the words for variables that do not fit.
	key, ok := op.argsKey(x.schema)
	if !ok {
		return false
	}
	if len(r.Context) > 0 {
		use.context = make(map[string]string, len(r.Context))
		for name, value := range r.Context {
			if use.context[name] = value(ctx); use.context[name] == "" {
				return false
			}
		}
		args, _ := use.args(x.schema)
		if key, ok = args.key(); !ok {
			return false
		}
	}
	if ctx = x.readContext(); forbidsReuse(x.r.Header) {
		ctx = core.Bypass(ctx)
	}
	body, info, err := r.cache.Lookup(context.WithValue(ctx, callKey{}, use), key)
	switch {
	case errors.Is(err, core.ErrNotFound) || errors.Is(err, core.ErrNoScope) || errors.Is(err, core.ErrTooLarge):
		return false
	case err != nil:
		x.fail(fmt.Errorf("operation %q: %w", r.Name, err))
		return true
	}
	res := response{Body: body, ETag: etag(body), Header: []headerField{
		{"Content-Type", []string{negotiate(x.r)}}, {"Vary", []string{"Accept"}},
	}}
	if r.Scope != core.Global || len(r.Context) > 0 {
		res.Header = append(res.Header, headerField{"Cache-Control", []string{"private"}})
	}
	res.write(x.w, x.r, info)
	return true
}

// argsKey returns the key of the operation's variables alone, or false if they do
// not fit their types. It is worked out once for all who send the same request.
func (op *operation) argsKey(s *schema) (string, bool) {
	op.coerced.Do(func() {
		if variables, ok := s.coerceVariables(op.plan.op.VariableDefinitions, op.variables); ok {
			op.coercedKey, _ = Args{Variables: variables}.key()
		}
	})
	return op.coercedKey, op.coercedKey != ""
}

func (u *call) args(s *schema) (Args, bool) {
	variables, ok := s.coerceVariables(u.plan.op.VariableDefinitions, u.variables)
	return Args{variables, u.context}, ok
}

// key reports false if JSON would not keep the arguments apart from others.
func (a Args) key() (string, bool) {
	key, err := json.Marshal(a)
	if err != nil || hasBadRune(member{value: key}) {
		return "", false
	}
	return string(key), true
}

// build is the provider of every registered operation.
func (c *Cache) build(ctx context.Context, _ string) (json.RawMessage, error) {
	use, ok := ctx.Value(callKey{}).(*call)
	if !ok {
		return nil, errors.New("graphql: a response is built only for a request")
	}
	args, _ := use.args(c.schema)
	p := projector{schema: c.schema, doc: use.doc, variables: maps.Clone(args.Variables)}
	built, err := use.Build(ctx, args)
	if err != nil {
		return nil, err
	}
	body, err := p.object([]byte(`{"data":`), built, c.schema.roots[ast.Query], use.plan.op.SelectionSet)
	if err != nil {
		return nil, fmt.Errorf("the data that was built: %w", err)
	}
	body = append(body, '}')
	data, _ := cleanData(body)
	dependOnResponse(ctx, use.plan, data)
	switch {
	case use.TTL > 0:
		core.ExpireIn(ctx, use.TTL)
	case len(use.Domains) == 0:
		core.ExpireIn(ctx, use.plan.lifetime.under(c.opts.TTL))
	case use.plan.lifetime.hasMaxAge:
		core.ExpireIn(ctx, use.plan.lifetime.maxAge)
	}
	return body, nil
}
