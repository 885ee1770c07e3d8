package querycache

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"unsafe"
)

// A Column describes one column of [Rows].
type Column struct {
	Name string `json:"name"`
	// Type is the name of its values' [Kind], such as "decimal", followed by "[]"
	// for an array of them. In SQLite, where a column may mix kinds, it is that of
	// the first value that is not NULL.
	Type string `json:"type"`
}

// Rows are a query's columns and rows, both in order. They are shared between
// callers, and must not be changed. [Scan] copies them into structs.
type Rows struct {
	Columns []Column
	// Values has one value for each column of each row.
	Values [][]Value
}

// MarshalJSON writes an array of objects, whose keys are in the columns' order.
func (r *Rows) MarshalJSON() ([]byte, error) { return r.appendJSON(nil), nil }

func (r *Rows) appendJSON(dst []byte) []byte {
	keys := make([][]byte, len(r.Columns))
	for i, column := range r.Columns {
		keys[i] = append(appendQuoted(appendComma(nil, i), column.Name), ':')
	}
	dst = append(dst, '[')
	for i, row := range r.Values {
		dst = append(appendComma(dst, i), '{')
		for j, v := range row {
			dst = v.appendJSON(append(dst, keys[j]...))
		}
		dst = append(dst, '}')
	}
	return append(dst, ']')
}

// rowsFromJSON reverses MarshalJSON.
func rowsFromJSON(columns []Column, data []byte) (*Rows, error) {
	var objects []map[string]json.RawMessage
	if err := json.Unmarshal(data, &objects); err != nil {
		return nil, err
	}
	rows := &Rows{Columns: columns}
	for _, object := range objects {
		if len(object) != len(columns) {
			return nil, fmt.Errorf("a row has %d values, and there are %d columns", len(object), len(columns))
		}
		rows.Values = append(rows.Values, make([]Value, len(columns)))
	}
	for j, column := range columns {
		name, array := strings.CutSuffix(column.Type, "[]")
		kind := Kind(max(slices.Index(kindNames, name), 0))
		for i, object := range objects {
			raw := bytes.TrimSpace(object[column.Name])
			if len(raw) == 0 {
				return nil, fmt.Errorf("row %d lacks the column %q", i+1, column.Name)
			}
			var err error
			if rows.Values[i][j], err = valueFromJSON(raw, kind, array); err != nil {
				return nil, fmt.Errorf("row %d, column %q: %w", i+1, column.Name, err)
			}
		}
	}
	return rows, nil
}

func (r *Rows) names() []string {
	names := make([]string, len(r.Columns))
	for i, column := range r.Columns {
		names[i] = column.Name
	}
	return names
}

// checkNames refuses columns that an object or a struct could not tell apart.
func (r *Rows) checkNames() error {
	names := r.names()
	for i, name := range names {
		if slices.Contains(names[:i], name) {
			return refusef("two columns are named %q; rename one with AS", name)
		}
	}
	return nil
}

// texts returns one column's values as text.
func (r *Rows) texts(column int) []string {
	texts := make([]string, len(r.Values))
	for i, row := range r.Values {
		texts[i] = row[column].Text
	}
	return texts
}

// sizeOf estimates the memory that a row holds.
func sizeOf(row []Value) (size int64) {
	for _, v := range row {
		size += int64(unsafe.Sizeof(v)) + int64(len(v.Text)) + sizeOf(v.Items)
	}
	return size
}
