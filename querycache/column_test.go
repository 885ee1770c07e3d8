package querycache

import (
	"encoding/json"
	"testing"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgtype"
)

// Whatever a column of these kinds holds, it is read, and can be sent as JSON.
func FuzzPostgresColumn(f *testing.F) {
	kinds := []Kind{Text, Bool, Bytes, Time}
	f.Add(uint8(0), true, `[0:1][1:2]={{a,NULL},{"b\"",c}}`)
	f.Add(uint8(2), true, `{"\\x00ff"}`)
	f.Add(uint8(3), false, `2024-01-01 10:00:00.000001+05:30`)
	types := pgtype.NewMap()
	f.Fuzz(func(t *testing.T, kind uint8, array bool, text string) {
		if !utf8.ValidString(text) {
			return
		}
		value := columnKind{kinds[int(kind)%len(kinds)], array}.decode(types, []byte(text))
		rows := Rows{Columns: []Column{{Name: "a"}}, Values: [][]Value{{value}}}
		if sent := rows.appendJSON(nil); !json.Valid(sent) {
			t.Fatalf("%q is sent as %s", text, sent)
		}
	})
}
