package dashboard

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
)

// maxShown is the most bytes of one value that are sent.
const maxShown = 64 << 10

// unescape undoes what encoding/json does for the sake of HTML, which a reader
// would take for part of the value.
var unescape = strings.NewReplacer(`\\`, `\\`, `\u003c`, "<", `\u003e`, ">", `\u0026`, "&")

// show returns a value as text, or nothing unless values may be shown. Every value
// that leaves the process passes through here. It is sent as text because the
// browser would round large numbers.
func (h *Handler) show(value json.RawMessage) string {
	if !h.opts.ShowValues {
		return ""
	}
	text := []byte(value)
	var indented bytes.Buffer
	if len(value) <= maxShown && json.Indent(&indented, value, "", "  ") == nil && indented.Len() <= maxShown {
		text = indented.Bytes()
	}
	if len(text) <= maxShown {
		return unescape.Replace(string(text))
	}
	start := bytes.ToValidUTF8(text[:maxShown], nil)
	return fmt.Sprintf("%s\n… and %d bytes more", unescape.Replace(string(start)), len(text)-len(start))
}
