package tagtext

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func TestIDFoldsWhatADatabaseReadsAsOneValue(t *testing.T) {
	const uuid = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
	for text, want := range map[string]string{
		"007": "7", "+7": "7", "\t7\n": "7", "-0": "0", "-07.50": "-7.5", ".5": "0.5", "70": "70", "7.0.1": "7.0.1",
		"Acme": "Acme", "-": "-", strings.ToUpper(uuid): uuid, "{" + strings.ReplaceAll(uuid, "-", "") + "}": uuid,
		uuid + "0": uuid + "0",
	} {
		if got := ID(text); got != want {
			t.Errorf("ID(%q) = %q, want %q", text, got, want)
		}
	}
}

func FuzzSpelling(f *testing.F) {
	for _, seed := range []string{"", "@", "#x", "a\x00", "\xff", "-00.10", strings.Repeat("f", 32), strings.Repeat("x", 201)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, s := range []string{Name(text), ID(text)} {
			if s == "" || len(s) > maxLen || s[0] == '@' || !utf8.ValidString(s) || strings.Contains(s, "\x00") {
				t.Fatalf("%q is spelled %q", text, s)
			}
		}
	})
}
