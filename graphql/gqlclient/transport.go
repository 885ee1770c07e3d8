package gqlclient

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	genqlient "github.com/Khan/genqlient/graphql"
	"github.com/vektah/gqlparser/v2/gqlerror"

	"github.com/freshet-go/freshet/strategies/graph"
)

type response = genqlient.BaseResponse[json.RawMessage]

func (c *Client) fetch(ctx context.Context, q *graph.Query) ([]byte, error) {
	resp, err := c.post(ctx, q)
	return resp.Data, err
}

// post returns the server's response, and an error also if it has errors.
func (c *Client) post(ctx context.Context, q *graph.Query) (response, error) {
	status, body, err := c.exchange(ctx, q)
	if err != nil {
		return response{}, fmt.Errorf("gqlclient: %w", err)
	}
	var resp response
	err = json.Unmarshal(body, &resp)
	if string(resp.Data) == "null" {
		resp.Data = nil
	}
	switch {
	case status/100 != 2:
		if err != nil || len(resp.Errors) == 0 {
			resp.Errors = gqlerror.List{gqlerror.Errorf("%.1000s", body)}
		}
		return response{}, &genqlient.HTTPError{
			StatusCode: status,
			Response:   genqlient.Response{Errors: resp.Errors, Extensions: resp.Extensions},
		}
	case err != nil:
		return response{}, fmt.Errorf("gqlclient: the body %.40q is not a GraphQL response: %w", body, err)
	case len(resp.Errors) > 0:
		return resp, resp.Errors
	case resp.Data == nil:
		return resp, errors.New("gqlclient: the response has neither data nor errors")
	}
	return resp, nil
}

func (c *Client) exchange(ctx context.Context, q *graph.Query) (status int, body []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, c.options.Timeout)
	defer cancel()
	if body, err = q.MarshalJSON(); err != nil {
		return 0, nil, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.endpoint, bytes.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Accept", "application/graphql-response+json, application/json;q=0.9")
	resp, err := c.options.HTTPClient.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	body, err = io.ReadAll(http.MaxBytesReader(nil, resp.Body, c.options.MaxResponseBytes))
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		err = fmt.Errorf("the response is over Options.MaxResponseBytes (%d)", c.options.MaxResponseBytes)
	}
	return resp.StatusCode, body, err
}
