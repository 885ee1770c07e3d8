package graph

import (
	"encoding/json"
	"fmt"
	"slices"
	"sync"

	"github.com/vektah/gqlparser/v2/ast"

	"github.com/freshet-go/freshet/internal/gqlinput"
	"github.com/freshet-go/freshet/strategies/graph/internal/gqldoc"
)

// A Request is a GraphQL document and the values to use it with.
type Request struct {
	// Query is the text of the document.
	Query string
	// Name picks an operation or a fragment. Empty means the only operation, or
	// the first fragment.
	Name string
	// Variables are the values of the document's variables.
	Variables Vars
	// AllPages makes a read of a field with a [Paging] return all the pages that
	// adjoin the one asked for, as one list.
	AllPages bool
}

// A Query is an operation, or a fragment on one entity, with its variables. It
// never changes, and works with every graph of its schema.
type Query struct {
	schema *Schema
	key    queryKey
	doc    *gqldoc.Document
	plan   *selection
	size   int64
	reach  func() reach
}

type queryKey struct {
	source   gqldoc.Source
	vars     string
	entity   ID
	allPages bool
}

// Query prepares a query, a mutation or a subscription. The schema remembers
// recent ones, so asking again does not parse again.
func (s *Schema) Query(req Request) (*Query, error) {
	return s.prepare(req, ID{}, false)
}

// Fragment prepares a fragment, to read or write the one entity. A fragment has
// no variable definitions, so any variable that it uses takes its value as given.
func (s *Schema) Fragment(id ID, req Request) (*Query, error) {
	if t := s.types[id.Type]; t == nil || len(t.keys) == 0 {
		return nil, fmt.Errorf("graph: %q is not an object type with key fields", id.Type)
	}
	return s.prepare(req, id, true)
}

func (s *Schema) prepare(req Request, entity ID, fragment bool) (*Query, error) {
	key := queryKey{gqldoc.Source{Text: req.Query, Name: req.Name, Fragment: fragment}, "{}", entity, req.AllPages}
	if len(req.Variables) > 0 {
		text, err := json.Marshal(req.Variables)
		if err != nil {
			return nil, fmt.Errorf("graph: variables: %w", err)
		}
		key.vars = string(text)
	}
	if q, ok := s.queries.get(key); ok {
		return q, nil
	}
	q, err := s.compile(key)
	if err != nil {
		return nil, fmt.Errorf("graph: %w", err)
	}
	s.queries.put(key, q, q.size)
	return q, nil
}

func (s *Schema) compile(key queryKey) (*Query, error) {
	doc, err := s.document(key.source)
	if err != nil {
		return nil, err
	}
	vars, err := gqlinput.Decode([]byte(key.vars))
	if err != nil {
		return nil, fmt.Errorf("variables: %w", err)
	}
	types := s.objects(doc.On)
	if doc.Operation != nil {
		if vars, err = s.coercer().Variables(doc.Operation.VariableDefinitions, vars); err != nil {
			return nil, err
		}
	} else {
		t := s.types[key.entity.Type]
		if !slices.Contains(types, t) {
			return nil, fmt.Errorf("a fragment on %s does not apply to %s", doc.On.Name, t.name)
		}
		types = []*objectType{t}
	}
	p := planner{schema: s, doc: doc, vars: vars, done: map[string]*selection{}}
	plan, err := p.selection(doc.Selections, types)
	if err != nil {
		return nil, err
	}
	size := len(key.source.Text) + 2*len(key.vars) + (p.fields+1)*planFieldBytes
	reach := sync.OnceValue(func() reach { return reachOf(plan) })
	return &Query{schema: s, key: key, doc: doc, plan: plan, size: int64(size), reach: reach}, nil
}

func (s *Schema) document(src gqldoc.Source) (*gqldoc.Document, error) {
	if doc, ok := s.documents.get(src); ok {
		return doc, nil
	}
	doc, err := gqldoc.Load(s.ast, src, func(name string) []string { return s.types[name].keys })
	if err != nil {
		return nil, err
	}
	const treeBytesPerByte = 40
	s.documents.put(src, doc, int64(len(src.Text)+len(doc.Text)*treeBytesPerByte))
	return doc, nil
}

// Kind returns "query", "mutation" or "subscription", or "" for a fragment.
func (q *Query) Kind() string {
	if q.doc.Operation == nil {
		return ""
	}
	return string(q.doc.Operation.Operation)
}

// MarshalJSON returns the body of a GraphQL request for q. Its document also
// asks for __typename and key fields wherever the graph needs them.
func (q *Query) MarshalJSON() ([]byte, error) {
	if q.doc.Operation == nil {
		return nil, fmt.Errorf("graph: the fragment on %v cannot be sent: use an operation", q.key.entity)
	}
	return json.Marshal(struct {
		Query     string          `json:"query"`
		Name      string          `json:"operationName,omitempty"`
		Variables json.RawMessage `json:"variables"`
	}{q.doc.Text, q.doc.Operation.Name, json.RawMessage(q.key.vars)})
}

// isEvent reports whether q's top fields are actions, whose results are not kept.
func (q *Query) isEvent() bool {
	return q.doc.Operation != nil && q.doc.Operation.Operation != ast.Query
}
