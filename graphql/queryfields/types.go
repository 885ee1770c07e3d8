package queryfields

import (
	"encoding/json"
	"io"
)

// QueryCacheJSON is the text of any JSON value, which keeps every digit of its
// numbers. It is null if it is empty.
type QueryCacheJSON []byte

// MarshalJSON returns the text.
func (j QueryCacheJSON) MarshalJSON() ([]byte, error) {
	if len(j) == 0 {
		return []byte("null"), nil
	}
	return j, nil
}

// UnmarshalJSON keeps a copy of the text.
func (j *QueryCacheJSON) UnmarshalJSON(data []byte) error {
	return (*json.RawMessage)(j).UnmarshalJSON(data)
}

// MarshalGQL writes the text, for gqlgen.
func (j QueryCacheJSON) MarshalGQL(w io.Writer) {
	text, _ := j.MarshalJSON()
	_, _ = w.Write(text) // gqlgen's interface has no way to say so
}

// UnmarshalGQL encodes an input value, for gqlgen.
func (j *QueryCacheJSON) UnmarshalGQL(value any) (err error) {
	*j, err = json.Marshal(value)
	return err
}

// QueryCacheStatus is a [querycache.CacheStatus].
type QueryCacheStatus struct {
	Stamp        string  `json:"stamp"`
	MaxUpdatedAt *string `json:"maxUpdatedAt,omitempty"`
	RowCount     *int64  `json:"rowCount,omitempty"`
}

// QueryCacheQuery is a [querycache.Question] about a named query.
type QueryCacheQuery struct {
	Query       string            `json:"query"`
	Parameters  QueryCacheJSON    `json:"parameters,omitempty"`
	CacheStatus *QueryCacheStatus `json:"cacheStatus,omitempty"`
}

// QueryCacheView is a [querycache.Question] about a view.
type QueryCacheView struct {
	View        string              `json:"view"`
	Columns     []string            `json:"columns,omitempty"`
	Filters     []*QueryCacheFilter `json:"filters,omitempty"`
	OrderBy     []string            `json:"orderBy,omitempty"`
	Limit       *int                `json:"limit,omitempty"`
	Offset      *int                `json:"offset,omitempty"`
	CacheStatus *QueryCacheStatus   `json:"cacheStatus,omitempty"`
}

// QueryCacheFilter is a [querycache.Filter].
type QueryCacheFilter struct {
	Column string         `json:"column"`
	Op     *string        `json:"op,omitempty"`
	Value  QueryCacheJSON `json:"value"`
}

// QueryCacheColumn is a [querycache.Column].
type QueryCacheColumn struct {
	Name string `json:"name"`
	Type string `json:"type"`
}

// QueryCacheAnswer is a [querycache.Answer], with the fields that it has in the exchange.
type QueryCacheAnswer struct {
	QueryIndex   int                 `json:"queryIndex"`
	Status       string              `json:"status"`
	ErrorMessage *string             `json:"errorMessage"`
	Results      QueryCacheJSON      `json:"results"`
	Columns      []*QueryCacheColumn `json:"columns"`
	MaxUpdatedAt *string             `json:"maxUpdatedAt"`
	RowCount     *int64              `json:"rowCount"`
	Stamp        *string             `json:"stamp"`
}
