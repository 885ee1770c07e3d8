package api

import (
	"context"
	"encoding/json"
	"strconv"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/examples/shop/internal/catalog"
	"github.com/freshet-go/freshet/graphql"
)

// Tracklist is the storefront's busiest query. It is registered, so it is answered
// without the GraphQL server, and all of a shop's users share each response.
const Tracklist = `query Tracklist($id: ID!) { album(id: $id) { title artist tracks { name cents } } }`

func tracklist(albums *catalog.Service) graphql.Operation {
	return graphql.Operation{
		Name:     "tracklist",
		Document: Tracklist,
		Scope:    core.PerTenant,
		Domains:  []string{"track"},
		Build: func(ctx context.Context, args graphql.Args) (json.RawMessage, error) {
			text, _ := args.Variables["id"].(string)
			id, err := strconv.Atoi(text)
			if err != nil {
				return nil, err
			}
			album, err := resolver{albums}.Album(ctx, id)
			if err != nil {
				return nil, err
			}
			return json.Marshal(map[string]*catalog.Album{"album": album})
		},
	}
}
