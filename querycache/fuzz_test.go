package querycache

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func FuzzTextEncodings(f *testing.F) {
	f.Add("a: é\r\nb: \U0001F600\rc\n")
	f.Add("\xff\xfe\x00\xd8")
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := decodeText([]byte(text)); err == nil && (!utf8.Valid(got) || strings.Contains(string(got), "\r")) {
			t.Errorf("%q reads as %q", text, got)
		}
		if !utf8.ValidString(text) {
			return
		}
		want := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace("q:" + text)
		for _, mark := range []string{"", "\ufeff"} {
			var little, big []byte
			for _, unit := range utf16.Encode([]rune(mark + "q:" + text)) {
				little, big = binary.LittleEndian.AppendUint16(little, unit), binary.BigEndian.AppendUint16(big, unit)
			}
			for _, data := range [][]byte{[]byte(mark + "q:" + text), little, big} {
				if got, err := decodeText(data); err != nil || string(got) != want {
					t.Errorf("%q reads as %q, %v; want %q", data, got, err, want)
				}
			}
		}
	})
}

// No text of a request may reach the SQL through a sort key.
func FuzzSortKey(f *testing.F) {
	for _, seed := range []string{"id", " -ID", "+full name  Desc", "id; drop table t", "- id asc"} {
		f.Add(seed)
	}
	v := &view{View: View{Columns: []string{"id", "full name"}}}
	f.Fuzz(func(t *testing.T, key string) {
		terms, err := v.order(t.Context(), []string{key})
		if err != nil {
			return
		}
		if column := strings.TrimSuffix(terms[0], " desc"); len(terms) != 1 || column != `t."id"` && column != `t."full name"` {
			t.Errorf("%q sorts by %q", key, terms)
		}
	})
}
