package graphql

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"

	"github.com/freshet-go/freshet/core"
)

const (
	// maxPersisted is the size of the longest document that a hash can stand for.
	maxPersisted = 128 << 10
	// maxURL is the longest query string that a hash is expanded to.
	maxURL = 4 << 10
)

var (
	// Clients know this answer by its message.
	persistedNotFound = &refusal{http.StatusOK, "PERSISTED_QUERY_NOT_FOUND", "PersistedQueryNotFound"}
	persistedMismatch = &refusal{http.StatusBadRequest, "PERSISTED_QUERY_HASH_MISMATCH", "the sha256Hash does not match the query"}
	notAllowed        = &refusal{http.StatusForbidden, "OPERATION_NOT_ALLOWED", "the operation is not on the allow-list"}
)

func persistedHash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}

// queryText returns the document that p holds, or names by its hash.
func (c *Cache) queryText(ctx context.Context, p *params) (text string, found bool, refused *refusal) {
	switch {
	case p.query != nil && p.hash != "" && persistedHash(*p.query) != p.hash:
		return "", false, persistedMismatch
	case p.query != nil:
		return *p.query, true, nil
	case len(p.hash) != hex.EncodedLen(sha256.Size):
		return "", false, nil
	}
	for _, known := range [...]*documentSet{&c.allowed, &c.registry.current.Load().documents} {
		if text, ok := known.texts[p.hash]; ok {
			return text, true, nil
		}
	}
	text, _, err := c.persisted.Peek(ctx, p.hash)
	return text, err == nil, nil
}

type persistedKey struct{}

// persist remembers the documents that came with their hashes. It goes through a
// load, since Set would add to the log.
func (c *Cache) persist(ctx context.Context, req *request) {
	for _, op := range req.operations {
		if op.hash != "" && op.query != nil && op.plan != nil && len(op.text) <= maxPersisted {
			// If this fails, the client is asked for the text again.
			_, _ = c.persisted.Get(context.WithValue(ctx, persistedKey{}, op.text), op.hash)
		}
	}
}

func loadPersisted(ctx context.Context, _ string) (string, error) {
	text, ok := ctx.Value(persistedKey{}).(string)
	if !ok {
		return "", core.ErrNotFound
	}
	return text, nil
}

// allows reports whether every operation that a server might find in req is listed.
func (c *Cache) allows(req *request) bool {
	registered := &c.registry.current.Load().documents
	for _, op := range req.operations {
		if op.plan == nil || op.ambiguous || slices.ContainsFunc(slices.Concat(op.extra, op.inURL, op.extensions), namesDocument) ||
			!c.allowed.ids[op.doc.id] && !registered.ids[op.doc.id] {
			return false
		}
	}
	return len(req.operations) > 0 && !req.opaque
}

// expand puts the document in place of its hash in r, which is a copy, so that the
// server need not know persisted queries. It returns the new body, if there is one.
func (op *operation) expand(r *http.Request) (body []byte) {
	fields := op.encode(op.text)
	if r.Method == http.MethodGet {
		form := url.Values{}
		for _, m := range fields {
			text := string(m.value)
			_ = json.Unmarshal(m.value, &text) // an object stays as it is
			form.Add(m.name, text)
		}
		r.URL.RawQuery = form.Encode()
		// A mutation stays a GET, for the server to refuse.
		if len(r.URL.RawQuery) > maxURL && op.plan != nil && op.plan.storable {
			for _, name := range [...]string{paramQuery, paramName, paramVariables, paramExtensions} {
				form.Del(name)
			}
			r.Method, r.URL.RawQuery, fields = http.MethodPost, form.Encode(), fields[:len(fields)-len(op.extra)]
			r.Header.Set("Content-Type", "application/json")
		}
		r.RequestURI = r.URL.RequestURI()
	}
	if r.Method == http.MethodPost {
		body = encodeObject(fields)
		r.ContentLength, r.TransferEncoding = int64(len(body)), nil
		r.Header.Del("Content-Length")
	}
	return body
}
