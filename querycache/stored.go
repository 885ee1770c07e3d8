package querycache

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// LoadTable reads queries from a table, one to a row. Its columns are named as the
// keys of a file are (see [Parse]), and others are ignored. Lists and maps are
// arrays or JSON. The table is named as in SQL.
func LoadTable(ctx context.Context, db Database, name string) (Definitions, error) {
	t, err := db.inspect(ctx, name, nil, catalogLimits)
	var rows *Rows
	if err == nil {
		rows, err = runOne(ctx, db, nil, statement{sql: "select * from " + t.Name + " t" + orderBy(t.keyOrder())}, catalogLimits)
	}
	if err == nil && (indexOfName(t.Columns, "name") < 0 || indexOfName(t.Columns, "sql") < 0) {
		err = errors.New("it needs the columns name and sql")
	}
	if err != nil {
		return Definitions{}, fmt.Errorf("querycache: table %s: %w", name, err)
	}
	var (
		defs    Definitions
		errs    []error
		aliases aliasMeter
	)
	for i, row := range rows.Values {
		var fields []field
		for j, v := range row {
			if key := rows.Columns[j].Name; strings.TrimSpace(v.String()) != "" {
				node := nodeOf(key, v)
				if err := aliases.add(node); err != nil {
					return Definitions{}, fmt.Errorf("querycache: table %s, row %d: %s: %w", name, i+1, key, err)
				}
				fields = append(fields, field{key: key, value: node})
			}
		}
		q, err := queryFrom(fields, fmt.Sprintf("table %s, row %d", name, i+1))
		defs.Queries, errs = append(defs.Queries, q), append(errs, err)
	}
	if err := errors.Join(errs...); err != nil {
		return Definitions{}, err
	}
	return defs, nil
}

// nodeOf returns a column's value as if it had been read from a file.
func nodeOf(column string, v Value) *yaml.Node {
	var document yaml.Node
	if slices.Contains([]string{"identifiers", "defaults", "tables"}, fold(column)) &&
		yaml.Unmarshal([]byte(v.String()), &document) == nil && len(document.Content) > 0 {
		return document.Content[0]
	}
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: v.String()}
}
