// Package queryfields offers the batch exchange of package querycache as two
// GraphQL fields, runQueries and runViews.
//
// A server adds [SDL] to its schema and resolves the fields with a [Resolver]. The
// Go types here have the names of the schema's, so gqlgen's autobind finds them,
// and they decode from and encode to JSON for any other library.
package queryfields

import (
	"context"
	_ "embed"
	"encoding/json"
	"net/http"

	gqlgen "github.com/99designs/gqlgen/graphql"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/querycache"
)

//go:embed schema.graphqls
var sdl string

// SDL returns the schema text that defines the types, and extends the type Query with
// the two fields.
func SDL() string { return sdl }

// A Resolver resolves the two fields. Its methods have the signatures that gqlgen
// generates, so a query resolver can embed it. Their errors are fit for a client.
type Resolver struct {
	// Exchange answers the batches, with its hooks and limits.
	Exchange *querycache.Handler
	// Header returns the request's headers, for the exchange's hooks. By default
	// they are those of the gqlgen operation in ctx, if there is one.
	Header func(ctx context.Context) http.Header
}

// RunQueries resolves the field runQueries.
func (r Resolver) RunQueries(ctx context.Context, batch []*QueryCacheQuery) ([]*QueryCacheAnswer, error) {
	questions := make([]question, len(batch))
	for i, member := range batch {
		if member != nil {
			params := *member
			params.CacheStatus = nil
			questions[i] = question{params, member.CacheStatus}
		}
	}
	return r.exchange(ctx, questions)
}

// RunViews resolves the field runViews.
func (r Resolver) RunViews(ctx context.Context, batch []*QueryCacheView) ([]*QueryCacheAnswer, error) {
	questions := make([]question, len(batch))
	for i, member := range batch {
		if member != nil {
			params := *member
			params.CacheStatus = nil
			questions[i] = question{params, member.CacheStatus}
		}
	}
	return r.exchange(ctx, questions)
}

type question struct {
	Params      any               `json:"params"`
	CacheStatus *QueryCacheStatus `json:"cacheStatus,omitempty"`
}

// exchange goes through JSON both ways, so that values mean what they do over HTTP.
func (r Resolver) exchange(ctx context.Context, batch []question) ([]*QueryCacheAnswer, error) {
	// A response cache must not repeat "current", which only the exchange can vouch for.
	core.Withhold(ctx)
	core.ExpireIn(ctx, 0)

	questions, err := recode[[]querycache.Question](batch)
	if err != nil {
		return nil, err
	}
	var header http.Header
	if r.Header != nil {
		header = r.Header(ctx)
	} else if gqlgen.HasOperationContext(ctx) {
		header = gqlgen.GetOperationContext(ctx).Headers
	}
	answers, err := r.Exchange.Exchange(ctx, header, questions)
	if err != nil {
		return nil, err
	}
	return recode[[]*QueryCacheAnswer](answers)
}

func recode[To, From any](from From) (to To, err error) {
	text, err := json.Marshal(from)
	if err == nil {
		err = json.Unmarshal(text, &to)
	}
	return to, err
}
