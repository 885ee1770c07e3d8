package gqlproxy

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"

	"github.com/freshet-go/freshet/graphql"
)

const maxPurgeBody = 1 << 20

// PurgeHandler returns a handler for [graphql.Cache.Purge]. It takes a POST with
// the header "Authorization: Bearer <token>", and either no body, to purge every
// response, or {"tags": ["Album", "Artist:3"]}. With an empty token, it answers 404.
func PurgeHandler(cache *graphql.Cache, token string) http.Handler {
	if token == "" {
		return http.NotFoundHandler()
	}
	want := sha256.Sum256([]byte("Bearer " + token))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if got := sha256.Sum256([]byte(r.Header.Get("Authorization"))); subtle.ConstantTimeCompare(got[:], want[:]) != 1 {
			w.Header().Set("WWW-Authenticate", "Bearer")
			graphql.WriteError(w, r, http.StatusUnauthorized, "UNAUTHENTICATED", "purging needs the bearer token")
			return
		}
		if r.Method != http.MethodPost {
			w.Header().Set("Allow", http.MethodPost)
			graphql.WriteError(w, r, http.StatusMethodNotAllowed, "BAD_REQUEST", "purging needs a POST")
			return
		}
		tags, err := readTags(http.MaxBytesReader(w, r.Body, maxPurgeBody))
		if err != nil {
			graphql.WriteError(w, r, http.StatusBadRequest, "BAD_REQUEST", `send no body, or {"tags": [...]}: `+err.Error())
			return
		}
		if err := cache.Purge(r.Context(), tags...); err != nil {
			graphql.WriteError(w, r, http.StatusServiceUnavailable, "UNAVAILABLE", err.Error())
			return
		}
		w.WriteHeader(http.StatusNoContent)
	})
}

func readTags(body io.Reader) ([]string, error) {
	var purge struct{ Tags []string }
	in := json.NewDecoder(body)
	in.DisallowUnknownFields()
	err := in.Decode(&purge)
	switch {
	case errors.Is(err, io.EOF):
		return nil, nil
	case err == nil && (len(purge.Tags) == 0 || slices.Contains(purge.Tags, "")):
		return nil, errors.New("there is no tag, or an empty one")
	}
	return purge.Tags, err
}
