package rediscache

import (
	"strings"
	"testing"

	"github.com/freshet-go/freshet/core"
)

func TestStoredFormatsDoNotChange(t *testing.T) {
	if got := (position{epoch: 1, seq: 258}).cursor(); got != "R1\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x01\x02" {
		t.Errorf("the cursor is %q", got)
	}
	tag := core.Tag{Name: "album", Key: "3"}
	if got := encodeTag(tag); got != "album\x003\x00" {
		t.Errorf("the tag is %q", got)
	}
	if got := appendWritten(nil, tag); len(got) != 2 || got[0] != "\x8d\xb6\x51\xdf\x9b\x54\xb3\x4f" || got[1] != "\x8c\xea\x69\xdf\x9a\xa7\x75\xb3" {
		t.Errorf("the marks are %+q", got)
	}
}

func FuzzCursor(f *testing.F) {
	f.Add(string(position{1, 256}.cursor()), string(position{1, 255}.cursor()))
	f.Add(string(position{2, 9}.cursor()), string(position{1, 1}.cursor()))
	f.Add("", cursorFormat)
	f.Fuzz(func(t *testing.T, x, y string) {
		a, b := core.Cursor(x), core.Cursor(y)
		p, q := parseCursor(a), parseCursor(b)
		want := p.cursor() == a && q.cursor() == b && p.epoch == q.epoch && p.seq >= q.seq
		if got := new(Backend).Covers(a, b); got != want {
			t.Errorf("Covers(%v, %v) = %v", p, q, got)
		}
	})
}

func FuzzTag(f *testing.F) {
	f.Add("album\x003\x00acme")
	f.Add("\x00\x00\x00")
	f.Add("album")
	f.Fuzz(func(t *testing.T, s string) {
		if tag, ok := decodeTag(s); ok && encodeTag(tag) != s {
			t.Errorf("%q decodes to %#v", s, tag)
		}
	})
}

func FuzzLogReply(f *testing.F) {
	f.Add("7,1797728966000000,,tag")
	f.Add("0,0,")
	f.Add("7")
	f.Fuzz(func(t *testing.T, s string) {
		fields := strings.Split(s, ",")
		// Malformed cursors parse to epoch zero, which must match no reply.
		if r, err := parseLogReply(fields); err == nil && (r.head.epoch == 0 || len(r.items) != len(fields)-3) {
			t.Errorf("%q parses to %+v", s, r)
		}
	})
}
