package graphql

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/freshet-go/freshet/core"
)

// Options configure a [Cache]. The zero value knows no schema, so every mutation
// invalidates every response.
type Options struct {
	// Schema is the server's schema in SDL, with any @cacheControl hints.
	// Directives need not be declared.
	Schema string
	// Name sets apart several caches on one hub. The default is "graphql".
	Name string
	// Version sets apart the responses of servers that share a store and a schema,
	// but answer differently.
	Version string

	// TTL is the lifetime of a response for which neither a hint, a policy nor the
	// server gives one. The default is 10 seconds.
	TTL time.Duration
	// Types holds the policies of object types, by name.
	Types map[string]TypePolicy
	// Stale opts in to marked answers that are past their lifetime. The server has
	// failed when it panics, times out or answers with a status of 500 or more.
	Stale core.Stale
	// Timeout bounds a query that may be stored, and how long a mutation goes on
	// after its client has left. The default is one minute.
	Timeout time.Duration

	// Scope says who shares a response: a user, a tenant, or with the zero Scope
	// everyone. It replaces the Authorization, Proxy-Authorization and Cookie
	// headers and the client's certificate in the key, and is the scope that a
	// query's resolvers get. An error refuses the request with status 401.
	//
	// By default, the key holds those credentials and the context's scope.
	Scope func(r *http.Request) (core.Scope, error)
	// Families names the other families of scope that resolvers need from the
	// request's context. They join the key.
	Families []string
	// Authorize is called for each operation of a request, before the cache is
	// read. An error refuses the request with status 403, and is shown to the
	// client. A request that holds no readable operation has one zero [Request].
	Authorize func(r *http.Request, op Request) error
	// IgnoreHeaders are request headers that do not shape an answer, beside the
	// usual ones for transport and tracing. Every other header is in the key.
	IgnoreHeaders []string

	// AllowList holds documents that clients may send, or name by SHA-256.
	AllowList []string
	// AllowListOnly refuses all but AllowList and the registered operations.
	AllowListOnly bool
	// DisableAPQ leaves automatic persisted queries to the server. A request with
	// only a hash then counts as an unknown mutation if it is a POST.
	DisableAPQ bool

	// Limits bound what a client or the server can make the cache do.
	Limits Limits
}

// Limits bound a request and its response. A zero field takes its default.
type Limits struct {
	// BodyBytes is the most bytes in a request's body or URL, uploaded files aside.
	// The default is 1 MiB.
	BodyBytes int
	// Tokens is the most tokens in a document. The default is 15,000.
	Tokens int
	// Depth is how deeply fields, fragments and values may nest. The default is 64.
	Depth int
	// Selections is the most fields and fragments in a document once each spread
	// is replaced by its fragment. The default is 20,000.
	Selections int
	// Batch is the most operations in a batch, and the most unfinished mutations on
	// a WebSocket. The default is 100.
	Batch int
	// ResponseBytes is the most bytes of a response, decompressed, that are stored.
	// A larger one is passed on. The default is 4 MiB.
	ResponseBytes int
}

// A TypePolicy says how the objects of one type are tagged, and how long they
// last. Keys, Domain and Row mean what they do in strategies/graph.
type TypePolicy struct {
	// Keys are the scalar fields that together identify an object. The default is
	// id, if the type has it.
	Keys []string
	// Domain names the type in tags: "<Domain>:<key>" is one entity, and "<Domain>"
	// all of them. The default is the type's name; responses then also follow that
	// name in snake case, which is a watched table's usual domain.
	Domain string
	// Row turns a key into the one in the entity's tag, for ids that are not the
	// table's own. It must be a pure function.
	Row func(key string) string
	// TTL replaces the type's maxAge hint. A negative one keeps responses that can
	// hold the type out of the cache.
	TTL time.Duration
	// Fields holds the policies of the type's fields, by name.
	Fields map[string]FieldPolicy
}

// A FieldPolicy adds what the schema cannot say about one field.
type FieldPolicy struct {
	// Tags are what a query's field depends on, such as the domain that a count is
	// taken from. For a mutation they are what it changes beside the types that it
	// returns, in place of the cache's own cautious guess.
	Tags []string
	// TTL replaces the field's maxAge hint. A negative one keeps responses with the
	// field out of the cache.
	TTL time.Duration
}

// A Request is one operation that a client sent.
type Request struct {
	// Kind is "query", "mutation" or "subscription". It is empty if the document
	// does not parse, or has no such operation.
	Kind string
	// Name is the operation's name in the document, which the client chooses.
	Name string
	// Query is the document, also when the client sent only its hash.
	Query string
	// Variables are as the client sent them, and must not be changed.
	Variables json.RawMessage
}

func (o *Options) fillDefaults() error {
	l := &o.Limits
	if min(l.BodyBytes, l.Tokens, l.Depth, l.Selections, l.Batch, l.ResponseBytes) < 0 {
		return fmt.Errorf("Options.Limits has a negative limit: %+v", *l)
	}
	if o.TTL < 0 || o.Timeout < 0 {
		return errors.New("Options.TTL and Options.Timeout must not be negative")
	}
	o.Name = cmp.Or(o.Name, "graphql")
	o.TTL = cmp.Or(o.TTL, 10*time.Second)
	o.Timeout = cmp.Or(o.Timeout, time.Minute)
	l.BodyBytes = cmp.Or(l.BodyBytes, 1<<20)
	l.Tokens = cmp.Or(l.Tokens, 15_000)
	l.Depth = cmp.Or(l.Depth, 64)
	l.Selections = cmp.Or(l.Selections, 20_000)
	l.Batch = cmp.Or(l.Batch, 100)
	l.ResponseBytes = cmp.Or(l.ResponseBytes, 4<<20)
	return nil
}
