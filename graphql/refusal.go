package graphql

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
)

// A refusal is an error that the cache answers itself.
type refusal struct {
	status        int
	code, message string
}

func overLimit(format string, limit int) *refusal {
	return &refusal{http.StatusBadRequest, "LIMIT_EXCEEDED", fmt.Sprintf(format, limit)}
}

func tooDeep(limits *Limits) *refusal {
	return overLimit("the document nests to a depth of more than %d", limits.Depth)
}

func tooLarge(limits *Limits) *refusal {
	refused := overLimit("the request is larger than %d bytes", limits.BodyBytes)
	refused.status = http.StatusRequestEntityTooLarge
	return refused
}

func (f *refusal) write(w http.ResponseWriter, r *http.Request) {
	w.Header().Add("Cache-Status", "freshet; detail=refused")
	if origin, h := r.Header.Get("Origin"), w.Header(); f == persistedNotFound && origin != "" && h.Get("Access-Control-Allow-Origin") == "" {
		// A browser must be able to read this, which reveals nothing, to send the query.
		h.Set("Access-Control-Allow-Origin", origin)
		h.Set("Access-Control-Allow-Credentials", "true")
	}
	WriteError(w, r, f.status, f.code, f.message)
}

// WriteError answers r with one GraphQL error, in the form that the cache gives
// its own. The code goes in the error's extensions.
func WriteError(w http.ResponseWriter, r *http.Request, status int, code, message string) {
	type problem struct {
		Message    string            `json:"message"`
		Extensions map[string]string `json:"extensions"`
	}
	mediaType := plainJSON
	if status != http.StatusOK { // the newer type does not allow success without data
		mediaType = negotiate(r)
	}
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(map[string][]problem{"errors": {{message, map[string]string{"code": code}}}})
}

const (
	plainJSON    = "application/json; charset=utf-8"
	responseJSON = "application/graphql-response+json; charset=utf-8"
)

// negotiate returns the media type of a response that the cache makes.
func negotiate(r *http.Request) string {
	accept := r.Header["Accept"]
	if q := quality(accept, "application/graphql-response+json"); q > 0 && q >= quality(accept, "application/json") {
		return responseJSON
	}
	return plainJSON
}

// isJSON reports whether a Content-Type is that of one JSON value.
func isJSON(contentType string) bool {
	name := mediaType(contentType)
	return name == "application/json" || strings.HasPrefix(name, "application/") && strings.HasSuffix(name, "+json")
}

func mediaType(contentType string) string {
	name, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(name))
}
