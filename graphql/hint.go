package graphql

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/vektah/gqlparser/v2/ast"
)

// A hint is what @cacheControl, or a policy in its place, says of a type or field.
type hint struct {
	maxAge    time.Duration
	hasMaxAge bool
	private   bool
	inherit   bool
}

func (h *hint) read(directives ast.DirectiveList) error {
	for _, directive := range directives.ForNames("cacheControl") {
		for _, arg := range directive.Arguments {
			switch value := arg.Value.Raw; {
			case arg.Value.Kind == ast.NullValue:
			case arg.Name == "maxAge":
				age, ok := parseSeconds(value)
				if !ok {
					return fmt.Errorf("@cacheControl has the maxAge %s, which is not a number of seconds", value)
				}
				h.maxAge, h.hasMaxAge = age, true
			case arg.Name == "scope":
				h.private = value != "PUBLIC"
			case arg.Name == "inheritMaxAge":
				h.inherit = value == "true"
			}
		}
	}
	return nil
}

func (h *hint) override(ttl time.Duration) {
	if ttl != 0 {
		h.maxAge, h.hasMaxAge = max(ttl, 0), true
	}
}

func parseSeconds(text string) (time.Duration, bool) {
	n, err := strconv.ParseUint(text, 10, 64)
	return time.Duration(min(n, math.MaxInt32)) * time.Second, err == nil
}

// A lifetime gathers the hints of a query's fields. The shortest holds.
type lifetime struct {
	hint
	// open means that some field has no hint, and takes the default.
	open bool
}

// add takes in hints, and reports whether any gave an age.
func (l *lifetime) add(hints ...hint) (aged bool) {
	for _, h := range hints {
		l.private = l.private || h.private
		if h.hasMaxAge && (!l.hasMaxAge || h.maxAge < l.maxAge) {
			l.maxAge, l.hasMaxAge = h.maxAge, true
		}
		aged = aged || h.hasMaxAge
	}
	return aged
}

// addField takes in a field of an object type, selected through the declared field.
// A field's own age replaces its type's. A scalar lasts as long as its parent.
func (l *lifetime) addField(owner *typeInfo, field, declared *fieldInfo) {
	aged := l.add(field.hint, declared.hint)
	inherits := field.hint.inherit || field.result.hint.inherit || !owner.root && !field.result.isComposite()
	if owner.root && !aged {
		inherits = l.add(owner.hint)
	}
	l.private = l.private || owner.hint.private || field.result.hint.private
	for _, object := range field.result.objects {
		l.private = l.private || object.hint.private
		if !aged && !l.add(object.hint, field.result.hint) && !inherits && !object.hint.inherit {
			l.open = true
		}
	}
	if !aged && !inherits && len(field.result.objects) == 0 {
		l.open = true
	}
}

// under returns the lifetime, given the one for fields with no hint.
func (l *lifetime) under(fallback time.Duration) time.Duration {
	switch {
	case !l.hasMaxAge:
		return fallback
	case l.open:
		return min(l.maxAge, fallback)
	}
	return l.maxAge
}

func (l *lifetime) forbids() bool { return l.hasMaxAge && l.maxAge == 0 }
