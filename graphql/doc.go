// Package graphql caches the responses of any GraphQL server, as net/http
// middleware on a hub.
//
// A [Cache] never rewrites a query, and stores the bytes that the server sent. A
// response depends on the types that its query can return and on the entities in
// it, so a mutation, a call to [core.Hub.Invalidate] or a write to a watched
// table makes it stale. What the cache cannot prove safe to store, it passes on.
//
// A registered [Operation] skips the server: a function builds its response.
package graphql
