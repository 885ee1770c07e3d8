package querycache

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/unicode/norm"
)

// A field is one key of a definition, from a file or from a table's row.
type field struct {
	key       string
	keyNode   *yaml.Node // nil in a table
	value     *yaml.Node
	inherited bool // it may be given again
}

// A reader reads one key's value.
type reader struct {
	name string // the usual spelling of the key
	read func(*yaml.Node) error
}

// readFields gives each field to its reader, which readers has under the folded key.
func readFields(fields []field, readers map[string]reader, known string, o *origin) error {
	var problems []string
	o.lines = map[string]int{}
	seen := map[string]bool{}
	for _, f := range fields {
		r, ok := readers[fold(f.key)]
		label := f.key
		if f.keyNode != nil {
			label, o.lines[r.name] = fmt.Sprintf("%s (line %d)", f.key, f.keyNode.Line), f.keyNode.Line
		}
		switch {
		case !ok && f.keyNode != nil:
			problems = append(problems, fmt.Sprintf("unknown key %q (line %d); the keys are %s", f.key, f.keyNode.Line, known))
		case !ok, isNull(f.value): // a table may have columns of its own
		case seen[r.name]:
			problems = append(problems, label+" is given twice")
		default:
			seen[r.name] = !f.inherited
			if err := r.read(f.value); err != nil {
				problems = append(problems, label+": "+err.Error())
			}
		}
	}
	if len(problems) > 0 {
		return errors.New(strings.Join(problems, "; "))
	}
	return nil
}

func viewFrom(fields []field, place string) (View, error) {
	v := View{origin: origin{place: place}}
	err := readFields(fields, map[string]reader{
		"name":         {"name", readName(&v.Name)},
		"description":  {"description", ignore},
		"table":        {"table", readText(&v.Table)},
		"updatedat":    {"updated_at", readText(&v.UpdatedAt)},
		"columns":      {"columns", readList(&v.Columns)},
		"tenantcolumn": {"tenant_column", readText(&v.TenantColumn)},
	}, "name, description, table, updated_at, columns and tenant_column", &v.origin)
	if err != nil {
		return v, v.blame("view", v.Name, err)
	}
	return v, nil
}

func queryFrom(fields []field, place string) (Query, error) {
	var (
		q       = Query{origin: origin{place: place}}
		enabled bool
		minutes time.Duration
		legacy  bool
	)
	method, validate := reader{"cache", readText((*string)(&q.Cache))}, reader{"validate", readText(&q.Validate)}
	err := readFields(fields, map[string]reader{
		"name":        {"name", readName(&q.Name)},
		"description": {"description", ignore},
		"sql":         {"sql", readText(&q.SQL)},
		"cache":       method,
		"ttl":         {"ttl", readDuration(&q.TTL)},
		"validate":    validate,
		"identifiers": {"identifiers", readMap(&q.Identifiers, readList)},
		"defaults":    {"defaults", readMap(&q.Defaults, readParameter)},
		"tables":      {"tables", readList(&q.Tables)},
		"tenantonly":  {"tenant_only", readBool(&q.TenantOnly)},

		"cachemethod":        method,
		"cachevalidationsql": validate,
		"cachettlseconds":    {"ttl", readCount(&q.TTL, time.Second)},
		"cachettlminutes":    {"CacheTTLMinutes", readCount(&minutes, time.Minute)},
		"cachemaxsize":       {"CacheMaxSize", ignore},
		"cacheenabled": {"CacheEnabled", func(n *yaml.Node) error {
			legacy = true
			return readBool(&enabled)(n)
		}},
	}, "name, description, sql, cache, ttl, validate, identifiers, defaults, tables and tenant_only", &q.origin)
	switch {
	case err != nil:
	case q.Cache != "" && fold(string(q.Cache)) != string(TTL): // a method outranks the older fields
	case q.Cache == "" && legacy && !enabled:
		q.Cache = None
	default:
		if q.TTL = cmp.Or(q.TTL, minutes); q.Cache == "" && enabled && q.Validate == "" {
			if q.Cache = TTL; q.TTL == 0 {
				err = errors.New("CacheEnabled needs CacheTTLMinutes; or give a method, such as cache: smart")
			}
		}
	}
	if err == nil {
		q.Cache, err = q.method()
	}
	if err != nil {
		return q, q.blame("query", q.Name, err)
	}
	return q, nil
}

func ignore(*yaml.Node) error { return nil }

func readText(dest *string) func(*yaml.Node) error {
	return func(n *yaml.Node) error {
		if n.Kind != yaml.ScalarNode {
			return errors.New("expected text; put it in quotes if it begins with { or [")
		}
		*dest = strings.TrimSpace(n.Value)
		return nil
	}
}

// readName reads a name in the form that clients type, however its accents were saved.
func readName(dest *string) func(*yaml.Node) error {
	return func(n *yaml.Node) error {
		err := readText(dest)(n)
		*dest = norm.NFC.String(*dest)
		return err
	}
}

func readBool(dest *bool) func(*yaml.Node) error {
	return func(n *yaml.Node) error {
		switch fold(n.Value) {
		case "true", "t", "yes", "y", "on", "1":
			*dest = true
		case "false", "f", "no", "n", "off", "0":
			*dest = false
		default:
			return fmt.Errorf("%q is neither true nor false", n.Value)
		}
		return nil
	}
}

// unitWords shortens the units that people write out. Longer words come first.
var unitWords = strings.NewReplacer(" ", "", "milliseconds", "ms", "seconds", "s", "second", "s", "secs", "s", "sec", "s",
	"minutes", "m", "minute", "m", "mins", "m", "min", "m", "hours", "h", "hour", "h", "days", "d", "day", "d")

func readDuration(dest *time.Duration) func(*yaml.Node) error {
	return func(n *yaml.Node) (err error) {
		text := unitWords.Replace(strings.ToLower(n.Value))
		if days, ok := strings.CutSuffix(text, "d"); ok {
			err = readCount(dest, 24*time.Hour)(&yaml.Node{Value: days})
		} else {
			*dest, err = time.ParseDuration(text)
		}
		if err != nil {
			return fmt.Errorf("%q is not a duration; give a number with a unit, such as 30s, 5m, 2h or 1d", n.Value)
		}
		return nil
	}
}

func readCount(dest *time.Duration, unit time.Duration) func(*yaml.Node) error {
	return func(n *yaml.Node) error {
		count, err := strconv.ParseFloat(strings.TrimSpace(n.Value), 64)
		if inRange := count >= 0 && count*float64(unit) < math.MaxInt64; err != nil || !inRange {
			return fmt.Errorf("%q is not a number, or is out of range", n.Value)
		}
		*dest = time.Duration(count * float64(unit))
		return nil
	}
}

// readList reads a list, or text with commas.
func readList(dest *[]string) func(*yaml.Node) error {
	return func(n *yaml.Node) error {
		if n.Kind == yaml.ScalarNode {
			*dest = splitNames(n.Value)
		} else if n.Decode(dest) != nil {
			return errors.New("expected a list, such as [a, b]")
		}
		return nil
	}
}

func readMap[V any](dest *map[string]V, read func(*V) func(*yaml.Node) error) func(*yaml.Node) error {
	return func(n *yaml.Node) error {
		if n.Kind != yaml.MappingNode {
			return errors.New("expected a name and its value on each line, or {name: value}")
		}
		*dest = map[string]V{}
		for _, f := range fieldsOf(n, 0) {
			var v V
			if err := read(&v)(f.value); err != nil {
				return fmt.Errorf("%s: %w", f.key, err)
			}
			(*dest)[f.key] = v
		}
		return nil
	}
}

// readParameter keeps a number's digits and a date's text as they were written.
func readParameter(dest *any) func(*yaml.Node) error {
	return func(n *yaml.Node) error {
		switch tag := n.ShortTag(); {
		case (tag == "!!int" || tag == "!!float") && json.Valid([]byte(n.Value)):
			*dest = json.Number(n.Value)
		case n.Kind == yaml.ScalarNode && tag != "!!bool" && tag != "!!null":
			*dest = n.Value
		default:
			return n.Decode(dest)
		}
		return nil
	}
}
