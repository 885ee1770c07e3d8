package sqltext

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

type tokenKind uint8

const (
	symbol      tokenKind = iota
	word                  // a keyword, a bare name or a number
	literal               // '...', and in Postgres $$...$$, N'...' and E'...'
	opaque                // an E'...' string that holds a backslash
	quotedName            // "...", and in SQLite `...` and [...]
	placeholder           // {{ name }}
)

// A token is a piece of a statement, with the space and comments before it.
type token struct {
	kind       tokenKind
	lead, text string
}

func (t token) is(texts ...string) bool {
	for _, text := range texts {
		if t.kind <= word && strings.EqualFold(t.text, text) {
			return true
		}
	}
	return false
}

// content returns what is between a literal's quotes.
func (t token) content() string {
	if quote := dollarQuote.FindString(t.text); quote != "" {
		return t.text[len(quote) : len(t.text)-len(quote)]
	}
	_, text, _ := strings.Cut(t.text[:len(t.text)-1], "'")
	return strings.ReplaceAll(text, "''", "'")
}

const placeholderPattern = `\{\{\s*((?:scope\.)?[\pL_][\pL\pN_]*)\s*\}\}`

var (
	anyPlaceholder     = regexp.MustCompile(placeholderPattern)
	leadingPlaceholder = regexp.MustCompile(`^` + placeholderPattern)
	filtered           = regexp.MustCompile(`\{\{\s*[\pL_][\pL\pN_]*\s*\|`)
	dollarQuote        = regexp.MustCompile(`^\$([\pL_][\pL\pN_]*)?\$`)
	errFilter          = errors.New("a placeholder takes no filter, since its value is bound and needs no escaping; write {{ name }}")
)

// lex splits a statement just finely enough to tell code from strings, names and
// comments. The grammar is left to the database.
func lex(sql string, d Dialect) ([]token, error) {
	var tokens []token
	for {
		skip, err := blankLen(sql, d)
		if err != nil || skip == len(sql) {
			return tokens, err
		}
		kind, n, err := scan(sql[skip:], d)
		if err != nil {
			return nil, err
		}
		tokens = append(tokens, token{kind, sql[:skip], sql[skip : skip+n]})
		sql = sql[skip+n:]
	}
}

// blankLen returns the length of the space and comments that s begins with.
func blankLen(s string, d Dialect) (int, error) {
	for i, depth := 0, 0; ; {
		switch rest := s[i:]; {
		case rest == "" && depth > 0:
			return 0, errors.New("a /* comment is not closed")
		case strings.HasPrefix(rest, "/*") && (depth == 0 || d == Postgres):
			i, depth = i+2, depth+1
		case depth > 0 && strings.HasPrefix(rest, "*/"):
			i, depth = i+2, depth-1
		case depth > 0, rest != "" && strings.IndexByte(" \t\r\n\f", rest[0]) >= 0:
			i++
		case strings.HasPrefix(rest, "--"):
			ends := "\n"
			if d == Postgres {
				ends = "\r\n"
			}
			end := strings.IndexAny(rest, ends)
			if end < 0 {
				return len(s), nil
			}
			i += end
		default:
			return i, nil
		}
	}
}

// scan returns the kind and length of the token that s begins with.
func scan(s string, d Dialect) (tokenKind, int, error) {
	switch c := s[0]; {
	case c == '\'':
		return quoted(literal, s, 1, c, false)
	case c == '"', c == '`' && d == SQLite:
		return quoted(quotedName, s, 1, c, false)
	case c == '[' && d == SQLite:
		return quoted(quotedName, s, 1, ']', false)
	case d == Postgres && (strings.HasPrefix(s, "E'") || strings.HasPrefix(s, "e'")):
		kind, n, err := quoted(literal, s, 2, '\'', true)
		if strings.Contains(s[:n], `\`) {
			kind = opaque
		}
		return kind, n, err
	case d == Postgres && (strings.HasPrefix(s, "N'") || strings.HasPrefix(s, "n'")):
		return quoted(literal, s, 2, '\'', false)
	case d == Postgres && c == '$' && dollarQuote.MatchString(s):
		quote := dollarQuote.FindString(s)
		end := strings.Index(s[len(quote):], quote)
		if end < 0 {
			return 0, 0, fmt.Errorf("a %s string is not closed", quote)
		}
		return literal, end + 2*len(quote), nil
	case c == '$', d == SQLite && (c == '?' || c == ':' || c == '@'):
		return 0, 0, fmt.Errorf("%q is the database's own kind of parameter; write {{ name }}", s[:1+wordLen(s[1:])])
	case c == '{':
		if n := len(leadingPlaceholder.FindString(s)); n > 0 {
			return placeholder, n, nil
		}
		if at := filtered.FindStringIndex(s); at != nil && at[0] == 0 {
			return 0, 0, errFilter
		}
		return 0, 0, fmt.Errorf("%.24q is not a placeholder; write {{ name }}", s)
	case wordLen(s) > 0:
		return word, wordLen(s), nil
	}
	return symbol, 1, nil
}

func quoted(kind tokenKind, s string, from int, quote byte, backslashes bool) (tokenKind, int, error) {
	for i := from; i < len(s); i++ {
		switch {
		case backslashes && s[i] == '\\', s[i] == quote && i+1 < len(s) && s[i+1] == quote:
			i++
		case s[i] == quote:
			return kind, i + 1, nil
		}
	}
	return 0, 0, fmt.Errorf("the quote that begins %.24q is not closed", s)
}

func wordLen(s string) int {
	for i := range len(s) {
		if c := s[i]; c < 0x80 && c != '_' && c != '$' && (c < '0' || c > '9') && (c|0x20 < 'a' || c|0x20 > 'z') {
			return i
		}
	}
	return len(s)
}
