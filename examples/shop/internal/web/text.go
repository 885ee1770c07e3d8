package web

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

const maxText = 200

// CheckText refuses a name or title that is unfit to store.
func CheckText(what, text string) error {
	if strings.TrimSpace(text) == "" || len(text) > maxText || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return fmt.Errorf("%w: the %s must be a line of 1 to %d bytes", ErrInvalid, what, maxText)
	}
	return nil
}
