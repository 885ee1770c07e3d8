// Package gqlclient is a GraphQL client over HTTP that answers from a normalized
// graph when it can. It also serves as the client of code that genqlient
// generates.
package gqlclient

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"time"

	genqlient "github.com/Khan/genqlient/graphql"

	"github.com/freshet-go/freshet/strategies/graph"
)

// Options configure a [Client]. The zero value works.
type Options struct {
	// HTTPClient sends the requests. It is the place to add credentials, which it can
	// take from each request's context. Whatever sets them apart must also set
	// apart the scopes of the cache. The default is [http.DefaultClient].
	HTTPClient genqlient.Doer
	// Policy is that of queries whose context has none: see [WithPolicy].
	Policy Policy
	// Timeout bounds each request. The default is 30 seconds.
	Timeout time.Duration
	// MaxResponseBytes bounds a response's body. The default is 32 MiB.
	MaxResponseBytes int64
}

// A Client runs operations on one server, for any number of scopes. It is safe
// for concurrent use, and needs no closing.
type Client struct {
	endpoint string
	cache    *graph.Cache
	options  Options
}

// New returns a client for the server at endpoint. The cache must have that
// server's schema, and hold no other server's data.
func New(endpoint string, cache *graph.Cache, options Options) (*Client, error) {
	if u, err := url.Parse(endpoint); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return nil, errors.New("gqlclient: the endpoint must be an http or https URL")
	}
	if cache == nil {
		return nil, errors.New("gqlclient: the cache is nil: make one with graph.Define")
	}
	if options.Timeout < 0 || options.MaxResponseBytes < 0 {
		return nil, errors.New("gqlclient: Options.Timeout and MaxResponseBytes must not be negative")
	}
	if err := options.Policy.check(); err != nil {
		return nil, err
	}
	if options.HTTPClient == nil {
		options.HTTPClient = http.DefaultClient
	}
	options.Timeout = cmp.Or(options.Timeout, 30*time.Second)
	options.MaxResponseBytes = cmp.Or(options.MaxResponseBytes, 32<<20)
	return &Client{endpoint, cache, options}, nil
}

// Do runs a query or a mutation, and returns the JSON of exactly the fields that
// it asks for. The bytes may be shared, so the caller must not change them.
//
// A response with errors gives a [github.com/vektah/gqlparser/v2/gqlerror.List],
// beside any data. A status other than 2xx gives a [*genqlient.HTTPError].
func (c *Client) Do(ctx context.Context, req graph.Request) ([]byte, error) {
	return c.do(ctx, req, c.fetch)
}

func (c *Client) do(ctx context.Context, req graph.Request, fetch graph.Fetch) ([]byte, error) {
	q, policy, err := c.prepare(ctx, req)
	if err != nil {
		return nil, err
	}
	if q.Kind() == "mutation" {
		return c.cache.Mutate(ctx, q, fetch, effectsOf(ctx))
	}
	switch policy {
	case NetworkOnly:
		return c.cache.Load(ctx, q, fetch)
	case CacheOnly:
		return c.cache.Read(ctx, q)
	case CacheAndNetwork:
		if data, err := c.cache.Read(ctx, q); err == nil {
			return data, c.cache.Refresh(ctx, q, c.fetch)
		}
	case CacheFirst:
	}
	return c.cache.Get(ctx, q, fetch)
}

func (c *Client) prepare(ctx context.Context, req graph.Request) (*graph.Query, Policy, error) {
	q, err := c.cache.Schema().Query(req)
	if err != nil {
		return nil, 0, err
	}
	if q.Kind() == "subscription" {
		return nil, 0, errors.New("gqlclient: subscriptions are not supported: write their events with graph.Graph.Write")
	}
	policy := policyOf(ctx, c.options.Policy)
	return q, policy, policy.check()
}

// Watch yields a query's result, and then each different one, until ctx ends or
// the loop does. The policy decides how it starts. After that, unless the policy
// is [CacheOnly], the query is fetched again whenever part of it is evicted,
// invalidated or expired. See [graph.Cache.Watch] for errors and retries.
func (c *Client) Watch(ctx context.Context, req graph.Request) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		q, policy, err := c.prepare(ctx, req)
		if err != nil {
			yield(nil, err)
			return
		}
		var last []byte
		tell := func(data []byte, err error) bool {
			if err == nil && bytes.Equal(data, last) {
				return true
			}
			if last = data; err != nil {
				last = nil
			}
			return ctx.Err() == nil && yield(data, err)
		}
		if policy == CacheAndNetwork {
			if data, err := c.cache.Read(ctx, q); err == nil && !tell(data, nil) {
				return
			}
		}
		if (policy == CacheAndNetwork || policy == NetworkOnly) && !tell(c.cache.Load(ctx, q, c.fetch)) {
			return
		}
		fetch := c.fetch
		if policy == CacheOnly {
			fetch = nil
		}
		c.cache.Watch(ctx, q, fetch)(tell)
	}
}

// Decode decodes what [Client.Do] returns or [Client.Watch] yields, with
// encoding/json. Data that came beside an error is decoded too.
func Decode[T any](data []byte, err error) (T, error) {
	var v T
	err = decodeInto(&v, data, err)
	return v, err
}

func decodeInto(target any, data []byte, err error) error {
	if data == nil {
		return err
	}
	if misfit := json.Unmarshal(data, target); misfit != nil && err == nil {
		return fmt.Errorf("gqlclient: decoding the result: %w", misfit)
	}
	return err
}
