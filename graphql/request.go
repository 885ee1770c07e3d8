package graphql

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/vektah/gqlparser/v2/ast"
)

// A request is what the bytes of an HTTP request say. It is never changed, and is
// shared by all who send those bytes.
type request struct {
	operations []*operation
	// single means that it is one operation in a form that the specification gives.
	single bool
	// opaque means that it may hold an operation beside those listed.
	opaque bool
	weight int
}

// An operation is a client's parameters, with the document that they name.
type operation struct {
	*params
	text string
	// doc is nil if there is no document, and plan if it has no such operation.
	doc  *document
	plan *plan
	// key covers the schema, the document and the parameters.
	key digest

	coerced    sync.Once
	coercedKey string // see argsKey
}

// A wire is the parts of an HTTP request that hold operations.
type wire struct {
	method, contentType, encoding, query string
	body                                 []byte
}

func (w *wire) digest() digest {
	var room [2048]byte
	b := appendText(appendText(appendText(appendText(room[:0], w.method), w.contentType), w.encoding), w.query)
	if len(w.body) > cap(b)-len(b) {
		body := sha256.Sum256(w.body)
		return sha256.Sum256(append(append(b, 1), body[:]...))
	}
	return sha256.Sum256(append(append(b, 0), w.body...))
}

// request decodes a request, or remembers having done so.
func (c *Cache) request(ctx context.Context, w *wire) (*request, *refusal) {
	key := w.digest()
	if req, ok := c.requests.GetIfPresent(key); ok {
		return req, nil
	}
	req := &request{weight: 3*(len(w.body)+len(w.query)) + 2*bytesPerNode}
	settled := true
	for _, p := range c.decode(req, w) {
		op, refused := c.operation(ctx, p, req.single)
		if refused != nil {
			return nil, refused
		}
		if req.operations = append(req.operations, op); op.doc != nil {
			req.weight += op.doc.weight
		}
		settled = settled && (op.doc != nil || p.hash == "")
		if len(req.operations) > c.opts.Limits.Batch {
			return nil, overLimit("the batch has more than %d operations", c.opts.Limits.Batch)
		}
	}
	if settled {
		c.requests.Set(key, req)
	}
	return req, nil
}

// decode finds the operations wherever some server would look for them.
func (c *Cache) decode(req *request, w *wire) []*params {
	apq := !c.opts.DisableAPQ
	form, err := url.ParseQuery(w.query)
	inURL := formMembers(form)
	exact := err == nil && utf8.Valid(w.body) && !slices.ContainsFunc(inURL, hasBadRune)
	req.opaque = err != nil
	if len(w.body) == 0 {
		req.single = exact && w.method == http.MethodGet
		return []*params{readParams(inURL, apq)}
	}
	if w.encoding != "" && w.encoding != "identity" {
		req.opaque = true
		return nil
	}
	if mediaType(w.contentType) == "application/x-www-form-urlencoded" {
		if form, err := url.ParseQuery(string(w.body)); form.Has(paramQuery) {
			req.opaque = req.opaque || err != nil || json.Valid(w.body) // it can be read two ways
			return []*params{readParams(append(inURL, formMembers(form)...), apq)}
		}
	}
	if !json.Valid(w.body) {
		if mediaType(w.contentType) == "application/graphql" {
			return []*params{readParams(append(inURL, member{paramQuery, quote(string(w.body))}), apq)}
		}
		req.opaque = true
		return nil
	}
	body := json.RawMessage(bytes.TrimSpace(w.body))
	batch := parts(body)
	if body[0] != '[' {
		batch = slices.Values([]json.RawMessage{body})
		req.single = exact && w.method == http.MethodPost && mediaType(w.contentType) == "application/json"
	}
	// A POST's URL may hold a key or a tenant, but some servers read parameters there too.
	beside := readParams(inURL, false)
	req.opaque = req.opaque || len(beside.extra) < len(inURL) || beside.ambiguous
	var all []*params
	for object := range batch {
		fields, _ := members(object)
		p := readParams(fields, apq)
		p.inURL = beside.extra
		if all = append(all, p); len(all) > c.opts.Limits.Batch {
			break
		}
	}
	req.single = req.single && !req.opaque
	return all
}

// hasBadRune reports whether decoding may have replaced a character in m.
func hasBadRune(m member) bool {
	return !utf8.ValidString(m.name) || !utf8.Valid(m.value) || bytes.Contains(m.value, []byte(`\ufffd`)) ||
		bytes.ContainsRune(m.value, utf8.RuneError)
}

// operation finds the document and the plan for p. In a single request a hash
// must be known; elsewhere the server may know it.
func (c *Cache) operation(ctx context.Context, p *params, single bool) (*operation, *refusal) {
	op := &operation{params: p}
	text, found, refused := c.queryText(ctx, p)
	if refused != nil {
		return nil, refused
	}
	if !found {
		if p.hash != "" && single {
			return nil, persistedNotFound
		}
		return op, nil
	}
	op.text = text
	if op.doc, refused = c.document(text); refused != nil {
		return nil, refused
	}
	if op.plan = op.doc.find(p.name); op.plan != nil && single {
		op.key = c.operationKey(op)
	}
	return op, nil
}

func (c *Cache) operationKey(op *operation) digest {
	depth := c.opts.Limits.Depth
	b := appendText(slices.Concat(c.schema.id[:], op.doc.id[:]), op.plan.op.Name)
	types := map[string]*typeInfo{}
	for _, def := range op.plan.op.VariableDefinitions {
		types[def.Variable] = c.schema.types[def.Type.Name()]
	}
	variables, _ := members(op.variables)
	b = appendObject(b, variables, depth, func(name string) *typeInfo { return types[name] })
	for _, fields := range [...][]member{op.extensions, op.extra, op.inURL} {
		b = appendObject(b, fields, depth, untyped)
	}
	return sha256.Sum256(b)
}

// plain returns the request's operation if it is one whose meaning is beyond doubt.
func (req *request) plain() *operation {
	if !req.single {
		return nil
	}
	op := req.operations[0]
	if op.plan == nil || op.malformed || op.ambiguous || strings.ContainsRune(op.name, utf8.RuneError) {
		return nil
	}
	return op
}

// changes returns the tags that the request's mutations invalidate, and whether it
// may hold a mutation that the cache cannot see.
func (req *request) changes() (tags []string, unseen bool) {
	unseen = req.opaque
	for _, op := range req.operations {
		if op.doc == nil {
			unseen = unseen || op.mayNameDocument()
			continue
		}
		unseen = unseen || op.ambiguous || op.doc.mayMutate
		for _, p := range op.doc.plans {
			// A server that is given no name may run the first of several.
			if p.op.Operation == ast.Mutation && (op.plan == nil || op.plan == p) {
				tags = append(tags, p.tags...)
			}
		}
	}
	return tags, unseen
}

// mayNameDocument reports whether parameters with no document may pick one that
// the server has stored.
func (p *params) mayNameDocument() bool {
	return p.ambiguous || p.hash != "" || p.name != "" || len(p.extensions)+len(p.extra)+len(p.inURL) > 0
}

func (op *operation) describe() Request {
	described := Request{Query: op.text, Variables: op.variables}
	if op.plan != nil {
		described.Kind, described.Name = string(op.plan.op.Operation), op.plan.op.Name
	}
	return described
}
