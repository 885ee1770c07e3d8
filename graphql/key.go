package graphql

import (
	"crypto/sha256"
	"encoding/binary"
	"net/http"
	"slices"

	"github.com/freshet-go/freshet/core"
)

// A caller is whom a request is for.
type caller struct {
	scope core.Scope
	// credentials means that the key holds the request's, if it has any.
	credentials bool
}

func (who caller) kind() core.ScopeKind {
	switch tenant, user := who.scope.Tenant != "", who.scope.User != ""; {
	case tenant && user:
		return core.PerTenantUser
	case tenant:
		return core.PerTenant
	case user:
		return core.PerUser
	}
	return core.Global
}

// alone reports whether the entry for r is known to serve one person.
func (who caller) alone(r *http.Request) bool {
	if who.scope.User != "" {
		return true
	}
	return who.credentials && (r.Header.Get("Authorization") != "" || r.Header.Get("Cookie") != "" || certificate(r) != nil)
}

func certificate(r *http.Request) []byte {
	if r.TLS == nil || len(r.TLS.PeerCertificates) == 0 {
		return nil
	}
	return r.TLS.PeerCertificates[0].Raw
}

// key returns the digest of all that shapes the answer to a request, beside its scope.
func (c *Cache) key(r *http.Request, op *operation, who caller) digest {
	var (
		room     [1024]byte
		nameRoom [24]string
	)
	b := append(room[:0], op.key[:]...)
	b = appendText(appendText(appendText(b, r.Method), r.Host), r.URL.Path)
	for _, family := range c.opts.Families {
		scope := core.FamilyScopeOf(r.Context(), family)
		b = appendText(appendText(b, scope.Tenant), scope.User)
	}
	var cert []byte
	if who.credentials {
		cert = certificate(r)
	}
	b = appendText(b, cert)
	names := nameRoom[:0]
	for name, values := range r.Header {
		if !isImplied(r.Method, name, values) && c.keyed(name, who) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return sha256.Sum256(appendHeaders(b, r.Header, names))
}

func (c *Cache) keyed(header string, who caller) bool {
	if isCredential(header) && !who.credentials {
		return false
	}
	return !c.ignored[header]
}

// variantKey extends a key by the headers that a response varies on.
func variantKey(key digest, h http.Header, names []string) digest {
	return sha256.Sum256(appendHeaders(key[:], h, names))
}

func appendHeaders(b []byte, h http.Header, names []string) []byte {
	for _, name := range names {
		values := h[name]
		b = binary.AppendUvarint(appendText(b, name), uint64(len(values)))
		for _, value := range values {
			b = appendText(b, value)
		}
	}
	return b
}

func appendText[T ~string | ~[]byte](b []byte, text T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(text))), text...)
}
