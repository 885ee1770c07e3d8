package web

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"

	"github.com/freshet-go/freshet/core"
)

const maxBody = 64 << 10

// Errors that the caller is to blame for. Wrap them to say more.
var (
	ErrInvalid   = errors.New("invalid request")
	ErrForbidden = errors.New("forbidden")
)

// JSON returns a handler that answers with the result of fn, or with its error.
func JSON[T any](fn func(*http.Request) (T, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		result, err := fn(r)
		if err != nil {
			Fail(w, r, err)
			return
		}
		write(w, http.StatusOK, result)
	})
}

// Fail answers with the status that suits err.
func Fail(w http.ResponseWriter, r *http.Request, err error) {
	status, message := http.StatusInternalServerError, err.Error()
	switch {
	case errors.Is(err, ErrInvalid):
		status = http.StatusBadRequest
	case errors.Is(err, ErrForbidden):
		status = http.StatusForbidden
	case errors.Is(err, core.ErrNotFound):
		status = http.StatusNotFound
	case errors.Is(err, core.ErrLogUnavailable):
		status, message = http.StatusAccepted, "saved, but other instances may not show it until the cache's log is back"
	default:
		slog.ErrorContext(r.Context(), "shop: a request failed", "route", r.Pattern, "error", err)
		message = "internal error"
	}
	write(w, status, map[string]string{"message": message})
}

func write[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // it fails only if the client has left
}

// Body decodes the request's JSON body.
func Body[T any](r *http.Request) (body T, err error) {
	decoder := json.NewDecoder(http.MaxBytesReader(nil, r.Body, maxBody))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&body); err != nil {
		return body, fmt.Errorf("%w: the body: %w", ErrInvalid, err)
	}
	return body, nil
}

// Number returns a wildcard of the request's path as a number.
func Number(r *http.Request, name string) (int, error) {
	n, err := strconv.ParseUint(r.PathValue(name), 10, 31)
	if err != nil {
		return 0, fmt.Errorf("%w: the %s must be a number below 2^31", ErrInvalid, name)
	}
	return int(n), nil
}
