package tour

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/freshet-go/freshet/examples/shop/internal/api"
)

const retitle = `mutation ($id: ID!, $title: String!) { album: retitleAlbum(id: $id, title: $title) { id title } }`

// An answer is a GraphQL response about one album.
type answer struct {
	Data   struct{ Album struct{ Title string } }
	Errors []struct{ Message string }

	hit  bool
	took time.Duration
}

func (i *instance) post(ctx context.Context, query string, variables map[string]any) (a answer, err error) {
	body, err := json.Marshal(map[string]any{"query": query, "variables": variables})
	if err != nil {
		return a, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, i.url+"/graphql", bytes.NewReader(body))
	if err != nil {
		return a, err
	}
	request.Header.Set("Content-Type", "application/json")
	began := time.Now()
	response, err := (&meter{next: i.transport}).RoundTrip(request)
	if err != nil {
		return a, err
	}
	defer response.Body.Close()
	a.took, a.hit = time.Since(began), strings.Contains(response.Header.Get("Cache-Status"), "; hit")
	if err := json.NewDecoder(response.Body).Decode(&a); err != nil || len(a.Errors) > 0 {
		return a, errors.Join(err, fmt.Errorf("status %d, errors %v", response.StatusCode, a.Errors))
	}
	return a, nil
}

func (t *tour) graphQL(ctx context.Context) (string, error) {
	id, title := map[string]any{"id": t.album.ID}, t.newTitle("Live")
	first, err1 := t.a.post(ctx, api.Tracklist, id)
	second, err2 := t.a.post(ctx, api.Tracklist, id)
	_, err3 := t.a.post(ctx, retitle, map[string]any{"id": t.album.ID, "title": title})
	after, err4 := t.a.post(ctx, api.Tracklist, id)
	if err := errors.Join(err1, err2, err3, err4); err != nil {
		return "", err
	}
	return fmt.Sprintf("a registered query took %v, then %v as a hit; a mutation refreshed it", brief(first.took), brief(second.took)), errors.Join(
		expect("hits", [3]bool{first.hit, second.hit, after.hit}, [3]bool{false, true, false}),
		expect("the title from the cache", second.Data.Album.Title, t.newTitle("Deluxe")),
		expect("the title after the mutation", after.Data.Album.Title, title))
}
