// Package gqltest is a small music shop behind a real gqlgen server, for tests.
package gqltest

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"

	"github.com/99designs/gqlgen/graphql"
	"github.com/99designs/gqlgen/graphql/handler"
	"github.com/99designs/gqlgen/graphql/handler/extension"
	"github.com/99designs/gqlgen/graphql/handler/transport"
)

// SDL is the server's schema.
//
//go:embed schema.graphqls
var SDL string

// A Server is a handler for GET and POST, with data of its own. It runs one
// operation at a time.
type Server struct {
	*handler.Server

	mu       sync.Mutex
	shop     *shop
	calls    atomic.Int64
	failures atomic.Int64
	gate     atomic.Pointer[gate]
}

type gate struct{ reached, open chan struct{} }

// New returns a server with three artists and six albums. It uses the extensions
// before its own, so an operation that one of them answers is not counted.
func New(extensions ...graphql.HandlerExtension) *Server {
	s := &Server{shop: newShop()}
	s.Server = handler.New(NewExecutableSchema(Config{Resolvers: resolver{s}}))
	s.AddTransport(transport.GET{})
	s.AddTransport(transport.POST{})
	s.Use(extension.Introspection{})
	for _, e := range extensions {
		s.Use(e)
	}
	s.AroundResponses(s.execute)
	return s
}

func (s *Server) execute(ctx context.Context, next graphql.ResponseHandler) *graphql.Response {
	response := func() *graphql.Response {
		s.mu.Lock()
		defer s.mu.Unlock()
		return next(ctx)
	}()
	if ctx.Value(uncounted{}) != nil {
		return response
	}
	s.calls.Add(1)
	if g := s.gate.Swap(nil); g != nil {
		close(g.reached)
		select {
		case <-g.open:
		case <-ctx.Done():
		}
	}
	return response
}

// Calls returns how many operations have run, less those of [Server.Do].
func (s *Server) Calls() int { return int(s.calls.Load()) }

// Fail makes the field flaky fail the next n times.
func (s *Server) Fail(n int) { s.failures.Store(int64(n)) }

// Hold keeps back the next operation's response, once it is worked out, until
// release is called. Other operations go on meanwhile.
func (s *Server) Hold() (reached <-chan struct{}, release func()) {
	g := &gate{make(chan struct{}), make(chan struct{})}
	s.gate.Store(g)
	return g.reached, sync.OnceFunc(func() { close(g.open) })
}

type uncounted struct{}

// Do runs an operation without a network, and returns the response's data. It is
// neither counted nor held. It panics if the response has errors.
func (s *Server) Do(query string, variables map[string]any) string {
	body, err := json.Marshal(map[string]any{"query": query, "variables": variables})
	if err != nil {
		panic(err)
	}
	ctx := context.WithValue(context.Background(), uncounted{}, true)
	request := httptest.NewRequestWithContext(ctx, http.MethodPost, "/", bytes.NewReader(body))
	request.Header.Set("Content-Type", "application/json")
	recorder := httptest.NewRecorder()
	s.ServeHTTP(recorder, request)
	var response graphql.Response
	if err := json.Unmarshal(recorder.Body.Bytes(), &response); err != nil || len(response.Errors) > 0 {
		panic("gqltest: " + query + ": " + recorder.Body.String())
	}
	return string(response.Data)
}
