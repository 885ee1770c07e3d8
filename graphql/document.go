package graphql

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/lexer"
	"github.com/vektah/gqlparser/v2/parser"
)

// bytesPerNode is about what a token or a selection takes once it is parsed.
const bytesPerNode = 256

// A document is a query's text, parsed. It is never changed.
type document struct {
	// id is the same for texts that differ only in white space, commas and comments.
	id        digest
	plans     []*plan
	fragments map[string]*ast.FragmentDefinition
	// err says why the text does not parse. The server answers that its own way.
	err error
	// mayMutate is set if it does not parse, and the server might find a mutation in it.
	mayMutate bool
	weight    int
}

// document parses text, or remembers having done so. It fails only on a limit.
func (c *Cache) document(text string) (*document, *refusal) {
	key := sha256.Sum256([]byte(text))
	if doc, ok := c.documents.GetIfPresent(key); ok {
		return doc, nil
	}
	doc := &document{weight: len(text) + bytesPerNode}
	if refused := c.parse(doc, text); refused != nil {
		return nil, refused
	}
	doc.mayMutate = doc.err != nil && strings.Contains(text, "mutation")
	c.documents.Set(key, doc)
	return doc, nil
}

// validDocument is document for text that comes from the program.
func (c *Cache) validDocument(text string) (*document, error) {
	doc, refused := c.document(text)
	if refused != nil {
		return nil, errors.New(refused.message)
	}
	return doc, doc.err
}

func (c *Cache) parse(doc *document, text string) *refusal {
	source := &ast.Source{Name: "document", Input: text}
	if refused := doc.scan(source, &c.opts.Limits); refused != nil || doc.err != nil {
		return refused
	}
	parsed, err := parser.ParseQuery(source)
	if doc.err = err; err != nil {
		return nil
	}
	doc.fragments = make(map[string]*ast.FragmentDefinition, len(parsed.Fragments))
	for _, fragment := range parsed.Fragments {
		doc.fragments[fragment.Name] = fragment
	}
	m := measure{doc: doc, limits: &c.opts.Limits, entered: map[string]bool{}}
	for _, op := range parsed.Operations {
		if refused := m.walk(op.SelectionSet, 1); refused != nil {
			return refused
		}
	}
	doc.weight += m.selections * bytesPerNode
	names := map[string]bool{}
	for _, op := range parsed.Operations {
		names[op.Name] = true
	}
	if len(names) == 0 || len(names) < len(parsed.Operations) || len(doc.fragments) < len(parsed.Fragments) {
		doc.err = errors.New("the document has no operation, or uses a name twice")
		return nil
	}
	for _, op := range parsed.Operations {
		p := c.plan(doc, op)
		// Decoding JSON turns every invalid character into this one.
		p.storable = p.storable && !strings.ContainsRune(text, utf8.RuneError)
		doc.plans = append(doc.plans, p)
		doc.weight += 16 * (len(p.tags) + len(p.anyRow))
	}
	return nil
}

// scan hashes the tokens as they were written, and stops at a limit before the
// parser would recurse.
func (d *document) scan(source *ast.Source, limits *Limits) *refusal {
	var (
		tokens = lexer.New(source)
		runes  []rune
		sum    = sha256.New()
		depth  int
	)
	for n := 0; ; n++ {
		token, err := tokens.ReadToken()
		if err != nil {
			d.err = err
			return nil
		}
		switch token.Kind {
		case lexer.EOF:
			sum.Sum(d.id[:0])
			d.weight += n * bytesPerNode
			return nil
		case lexer.BraceL, lexer.BracketL:
			depth++
		case lexer.BraceR, lexer.BracketR:
			depth--
		case lexer.String, lexer.BlockString:
			// Servers differ on what some escapes and indents mean.
			if runes == nil {
				runes = []rune(source.Input)
			}
			token.Value += string(runes[max(token.Pos.Start, 0):min(token.Pos.End, len(runes))])
		}
		switch {
		case n == limits.Tokens:
			return overLimit("the document has more than %d tokens", limits.Tokens)
		case depth > limits.Depth:
			return tooDeep(limits)
		case token.Kind != lexer.Comment:
			fmt.Fprintf(sum, "%d %d %s", token.Kind, len(token.Value), token.Value)
		}
	}
}

// find returns the plan of the operation that a request names, or nil.
func (d *document) find(name string) *plan {
	if name == "" && len(d.plans) == 1 {
		return d.plans[0]
	}
	for _, p := range d.plans {
		if name != "" && p.op.Name == name {
			return p
		}
	}
	return nil
}

// A measure expands a document's fragments, for no more steps than the limit.
type measure struct {
	doc        *document
	limits     *Limits
	selections int
	entered    map[string]bool
}

func (m *measure) walk(set ast.SelectionSet, depth int) *refusal {
	if len(set) > 0 && depth > m.limits.Depth {
		return tooDeep(m.limits)
	}
	for _, selection := range set {
		if m.selections++; m.selections > m.limits.Selections {
			return overLimit("the document has more than %d selections once its fragments are expanded", m.limits.Selections)
		}
		var refused *refusal
		switch s := selection.(type) {
		case *ast.Field:
			refused = m.walk(s.SelectionSet, depth+1)
		case *ast.InlineFragment:
			refused = m.walk(s.SelectionSet, depth+1)
		case *ast.FragmentSpread:
			if m.entered[s.Name] {
				return &refusal{http.StatusBadRequest, "GRAPHQL_VALIDATION_FAILED", fmt.Sprintf("the fragment %s spreads itself", s.Name)}
			}
			if fragment := m.doc.fragments[s.Name]; fragment != nil {
				m.entered[s.Name] = true
				refused = m.walk(fragment.SelectionSet, depth+1)
				m.entered[s.Name] = false
			}
		}
		if refused != nil {
			return refused
		}
	}
	return nil
}

// inline returns a fragment's type condition, selections and directives, or false
// if the document does not define it.
func (d *document) inline(selection ast.Selection) (*ast.InlineFragment, bool) {
	if spread, ok := selection.(*ast.FragmentSpread); ok {
		def := d.fragments[spread.Name]
		if def == nil {
			return nil, false
		}
		return &ast.InlineFragment{TypeCondition: def.TypeCondition, SelectionSet: def.SelectionSet, Directives: spread.Directives}, true
	}
	fragment, ok := selection.(*ast.InlineFragment)
	return fragment, ok
}

// A documentSet holds the documents that the program has named.
type documentSet struct {
	ids map[digest]bool
	// texts is by the hash of a persisted query.
	texts map[string]string
}

func (s *documentSet) add(text string, doc *document) {
	if s.ids == nil {
		s.ids, s.texts = map[digest]bool{}, map[string]string{}
	}
	s.ids[doc.id], s.texts[persistedHash(text)] = true, text
}
