package graph

import (
	"errors"
	"fmt"
	"strings"
)

var errForeignQuery = errors.New("graph: the query was prepared by another Schema than the graph's")

// A PayloadError reports data that does not fit its query.
type PayloadError struct {
	// Path is the place in the data, such as "albums[2].title". It is empty for
	// the data as a whole.
	Path string
	// Err says what is wrong there.
	Err error
}

func (e *PayloadError) Error() string {
	if e.Path == "" {
		return "graph: payload: " + e.Err.Error()
	}
	return "graph: payload at " + e.Path + ": " + e.Err.Error()
}

// Unwrap returns e.Err.
func (e *PayloadError) Unwrap() error { return e.Err }

// within returns err as a PayloadError one step further from the top.
func within(step string, err error) error {
	e, ok := errors.AsType[*PayloadError](err)
	if !ok {
		e = &PayloadError{Err: err}
	}
	e.Path = joinPath(step, e.Path)
	return e
}

func joinPath(step, rest string) string {
	if step == "" || rest == "" || rest[0] == '[' {
		return step + rest
	}
	return step + "." + rest
}

func indexStep(i int) string { return fmt.Sprintf("[%d]", i) }

// An IncompleteError reports a read that the graph cannot answer in full.
type IncompleteError struct {
	// Missing lists what is lacking, in the query's order, up to 100 places.
	Missing []Missing
}

// Missing is one thing that a read lacks.
type Missing struct {
	// Path is the place in the result, such as "albums[2].title".
	Path string
	// Entity is the absent entity, or the one that lacks a field. For a field
	// outside every entity it is [Schema.Root].
	Entity ID
}

func (e *IncompleteError) Error() string {
	const shown = 3
	var places []string
	for _, m := range e.Missing[:min(shown, len(e.Missing))] {
		switch {
		case m.Path == "":
			places = append(places, m.Entity.String())
		case m.Entity.Key == "":
			places = append(places, m.Path)
		default:
			places = append(places, fmt.Sprintf("%s (%v)", m.Path, m.Entity))
		}
	}
	text := "graph: incomplete read: missing " + strings.Join(places, ", ")
	if more := len(e.Missing) - shown; more > 0 {
		text += fmt.Sprintf(" and %d more", more)
	}
	return text
}
