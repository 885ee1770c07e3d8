package graphql

import (
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strings"
)

// The parameters of GraphQL over HTTP.
const (
	paramQuery      = "query"
	paramName       = "operationName"
	paramVariables  = "variables"
	paramExtensions = "extensions"
)

// params are the parameters of one operation, as a client sent them.
type params struct {
	// query is nil if there is none.
	query      *string
	name       string
	variables  json.RawMessage
	extensions []member // less persistedQuery, if hash is set
	// hash is that of an automatic persisted query.
	hash string
	// extra holds all else, which may mean something to the server.
	extra []member
	// inURL holds the parameters in the URL of a request with a body.
	inURL []member
	// malformed means that a parameter has the wrong type.
	malformed bool
	// ambiguous means that servers may differ on which document it holds.
	ambiguous bool
}

// readParams sorts the members of a request's object into parameters.
func readParams(fields []member, apq bool) *params {
	p, seen := &params{}, map[string]bool{}
	for _, m := range fields {
		for _, known := range [...]string{paramQuery, paramName, paramVariables, paramExtensions} {
			// Go's decoder takes "Query" for "query", and the last of the two.
			if strings.EqualFold(m.name, known) {
				p.ambiguous = p.ambiguous || seen[known] || m.name != known
				seen[known] = true
			}
		}
		ok := true
		switch m.name {
		case paramQuery:
			ok = json.Unmarshal(m.value, &p.query) == nil
		case paramName:
			if ok = json.Unmarshal(m.value, &p.name) == nil; string(m.value) == `""` {
				p.extra = append(p.extra, m) // not every server takes it for none
			}
		case paramVariables:
			p.variables, ok = m.value, isNull(m.value) || m.value[0] == '{'
		case paramExtensions:
			if !isNull(m.value) {
				p.extensions, ok = members(m.value)
			}
		default:
			if p.extra == nil {
				p.extra = make([]member, 0, len(fields))
			}
			p.extra = append(p.extra, m)
		}
		p.malformed = p.malformed || !ok
	}
	if apq {
		p.takeHash()
	}
	return p
}

func (p *params) takeHash() {
	i := slices.IndexFunc(p.extensions, func(m member) bool { return m.name == "persistedQuery" })
	var persisted struct {
		Version int
		Hash    string `json:"sha256Hash"`
	}
	if i < 0 || json.Unmarshal(p.extensions[i].value, &persisted) != nil || persisted.Version > 1 || persisted.Hash == "" {
		return
	}
	p.hash, p.extensions = strings.ToLower(persisted.Hash), slices.Delete(p.extensions, i, i+1)
	if p.query != nil && *p.query == "" {
		p.query = nil
	}
}

// formMembers returns the parameters in a URL or a form as JSON would have them.
func formMembers(form url.Values) []member {
	var fields []member
	for _, name := range slices.Sorted(maps.Keys(form)) {
		for _, text := range form[name] {
			value := quote(text)
			if (name == paramVariables || name == paramExtensions) && json.Valid([]byte(text)) {
				value = json.RawMessage(strings.TrimSpace(text))
			}
			fields = append(fields, member{name, value})
		}
	}
	return fields
}

// namesDocument reports whether a parameter that the cache does not know may
// pick a document that the server has stored.
func namesDocument(m member) bool {
	name := strings.ToLower(m.name)
	return name == "id" || strings.HasPrefix(name, "doc") || strings.HasPrefix(name, "query") ||
		strings.HasPrefix(name, "persisted") || strings.HasSuffix(name, "hash")
}

// encode returns the parameters with a document in place of any hash.
func (p *params) encode(query string) []member {
	fields := []member{{paramQuery, quote(query)}}
	if p.name != "" {
		fields = append(fields, member{paramName, quote(p.name)})
	}
	if !isNull(p.variables) {
		fields = append(fields, member{paramVariables, p.variables})
	}
	if len(p.extensions) > 0 {
		fields = append(fields, member{paramExtensions, encodeObject(p.extensions)})
	}
	return append(fields, p.extra...)
}
