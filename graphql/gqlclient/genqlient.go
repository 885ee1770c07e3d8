package gqlclient

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"

	genqlient "github.com/Khan/genqlient/graphql"
	"github.com/vektah/gqlparser/v2/gqlerror"

	"github.com/freshet-go/freshet/strategies/graph"
)

var _ genqlient.Client = (*Client)(nil)

// MakeRequest is [Client.Do] for the code that genqlient generates. Extensions are
// not cached, so resp has them only if this call sent the request.
func (c *Client) MakeRequest(ctx context.Context, req *genqlient.Request, resp *genqlient.Response) error {
	if ctx == nil {
		ctx = context.Background() // genqlient can be set to pass none
	}
	vars, err := variablesOf(req)
	if err != nil {
		return fmt.Errorf("gqlclient: variables: %w", err)
	}
	var sent atomic.Pointer[response] // a shared fetch may outlive this call
	data, err := c.do(ctx, graph.Request{Query: req.Query, Name: req.OpName, Variables: vars},
		func(ctx context.Context, q *graph.Query) ([]byte, error) {
			r, err := c.post(ctx, q)
			sent.Store(&r)
			return r.Data, err
		})
	if r := sent.Load(); r != nil {
		resp.Extensions = r.Extensions
	}
	resp.Errors, _ = errors.AsType[gqlerror.List](err)
	return decodeInto(&resp.Data, data, err)
}

func variablesOf(req *genqlient.Request) (graph.Vars, error) {
	text, err := json.Marshal(req.Variables)
	if err != nil {
		return nil, err
	}
	var members map[string]json.RawMessage
	if err := json.Unmarshal(text, &members); err != nil {
		return nil, err
	}
	vars := make(graph.Vars, len(members))
	for name, value := range members {
		vars[name] = value
	}
	return vars, nil
}
