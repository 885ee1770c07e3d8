package sqltext

import (
	"strings"
	"testing"
)

func TestPlaceholdersBecomeParameters(t *testing.T) {
	for _, c := range []struct {
		dialect   Dialect
		sql, want string
	}{
		{Postgres, "select '{{ a }}', {{a}};;", "select $1 , $2"},
		{Postgres, "select 1 where x not in({{ a }})", "select 1 where x <> all($1)"},
		{SQLite, "select 1 where x in {{ a }}", "select 1 where x in (select +value from json_each(?1))"},
		{SQLite, "select [it's], `;` where x like '{{ a }}%'", `select [it's], ` + "`;`" + ` where x like ?1 escape '\'`},
		{Postgres, "select /* /* ' */ {{ a }} */ $x$;'$x$, a$1", "select /* /* ' */ {{ a }} */ $x$;'$x$, a$1"},
		{Postgres, `select "t_{{ id }}" order by {{ id }}, f(x, {{ a }}), x = {{ a }} limit {{ a }}`, `select "t_ID" order by ID, f(x, $1 ), x = $2 limit $3`},
	} {
		template, err := Parse(c.sql, Options{Dialect: c.dialect, Identifiers: []string{"id"}})
		if err != nil {
			t.Errorf("%s: %v", c.sql, err)
		} else if got := strings.Join(strings.Fields(template.Render(strings.ToUpper)), " "); got != c.want {
			t.Errorf("%s\n got %s\nwant %s", c.sql, got, c.want)
		}
	}
}

func TestWhatCannotBeBoundIsRefused(t *testing.T) {
	for sql, want := range map[string]string{
		" -- nothing":                     "no statement",
		"select 'open":                    "not closed",
		"select /* open":                  "not closed",
		"select $$open":                   "not closed",
		"select $1":                       "write {{ name }}",
		"select {{ a b }}":                "not a placeholder",
		"select {% if a %}":               "not a placeholder",
		"select {{ a | sqlString }}":      "no filter",
		"select '{{ a | upper }}'":        "no filter",
		`select E'\n{{ a }}'`:             "plain '...' string",
		`select "{{ a }}"`:                "identifiers",
		"select '{{ id }}'":               "identifier in a string",
		"select 1 order by '{{ a }}'":     "identifiers",
		"select 1 group by x, {{ a }}":    "identifiers",
		"select 1 from {{ a }}.t":         "identifiers",
		"select 1 like '{{a}}%' escape x": "after ESCAPE",
	} {
		if _, err := Parse(sql, Options{Identifiers: []string{"id"}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", sql, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(`select date '{{ a }}-1', E'\'', "{{ id }}" where x not in ({{ b }}) and y like '%{{ c }}' escape '!' -- '`, false)
	f.Add("select [a] /* */ where x like '\\{{ c }}_' order by {{ id }}", true)
	f.Fuzz(func(t *testing.T, sql string, sqlite bool) {
		opts := Options{Identifiers: []string{"id"}}
		if sqlite {
			opts.Dialect = SQLite
		}
		template, err := Parse(sql, opts)
		if err != nil {
			return
		}
		rendered := template.Render(strings.ToUpper)
		for i, slot := range template.Slots {
			if !strings.Contains(rendered, opts.Dialect.Parameter(i+1)) || slot.Around != nil && len(slot.Around) != len(slot.Names)+1 {
				t.Errorf("slot %d, %+v, in %q", i+1, slot, rendered)
			}
		}
	})
}
