package dashboard

import (
	"context"
	"errors"
	"net/url"
	"strconv"

	"github.com/freshet-go/freshet/observe/dashboard/internal/records"
)

const (
	maxKeys        = 20
	maxRevisions   = 100
	maxDifferences = 200
)

// recordedKeyOf is keyOf for a question that only a Source can answer.
func (h *Handler) recordedKeyOf(query url.Values) (records.Key, error) {
	if h.opts.Source == nil {
		return records.Key{}, inputError{errors.New("dashboard: history needs Options.Source")}
	}
	key, _, err := h.keyOf(query)
	return key, err
}

func (h *Handler) recordedKeys(ctx context.Context, query url.Values) (any, error) {
	key, err := h.recordedKeyOf(query)
	if err != nil {
		return nil, err
	}
	return h.opts.Source.Keys(ctx, h.hub, key.Cache, maxKeys)
}

func (h *Handler) history(ctx context.Context, query url.Values) (any, error) {
	key, err := h.recordedKeyOf(query)
	if err != nil {
		return nil, err
	}
	return h.opts.Source.Revisions(ctx, h.hub, key, maxRevisions)
}

// revision answers with one version of a key, and how it differs from another. While
// values are hidden it only counts the differences: a path can quote a map's key.
func (h *Handler) revision(ctx context.Context, query url.Values) (any, error) {
	key, err := h.recordedKeyOf(query)
	if err != nil {
		return nil, err
	}
	from, errFrom := strconv.ParseUint(query.Get("from"), 10, 64)
	to, errTo := strconv.ParseUint(query.Get("to"), 10, 64)
	if errFrom != nil || errTo != nil {
		return nil, inputError{errors.New("dashboard: from and to must be version numbers")}
	}
	value, differences, err := h.opts.Source.Compare(ctx, h.hub, key, from, to)
	if err != nil {
		return nil, err
	}
	type difference struct {
		Path   string `json:"path"`
		Before string `json:"before"`
		After  string `json:"after"`
	}
	answer := struct {
		Count       int          `json:"count"`
		Differences []difference `json:"differences"`
		Value       string       `json:"value,omitempty"`
	}{Count: len(differences), Value: h.show(value)}
	if h.opts.ShowValues {
		for _, d := range differences[:min(len(differences), maxDifferences)] {
			answer.Differences = append(answer.Differences, difference{d.Path, h.show(d.Before), h.show(d.After)})
		}
	}
	return answer, nil
}
