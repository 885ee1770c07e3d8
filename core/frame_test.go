package core

import (
	"encoding/binary"
	"reflect"
	"strings"
	"testing"
)

func FuzzFrame(f *testing.F) {
	const key = "_/album/id"
	p := newPacker(64, 1<<16, 256)
	for _, body := range []string{"", "short", strings.Repeat("long", 100)} {
		seed := frame{fingerprint: 7, loaded: 1, expires: 2, cursor: "c", stamp: "s", tags: []Tag{{"a", "b", "c"}}, body: []byte(body)}
		f.Add(seed.encode(key, p))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if len(data) >= frameSumEnd { // or the checksum would stop nearly every input
			binary.BigEndian.PutUint32(data[2:], frameSum(key, data))
		}
		var first, second frame
		if first.decode(key, data, p) != nil {
			return
		}
		if len(first.body) > p.maxBody {
			t.Fatalf("a body of %d bytes passed the limit", len(first.body))
		}
		if err := second.decode(key, first.encode(key, p), p); err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v came back as %+v: %v", first, second, err)
		}
		if second.decode("_/album/other", data, p) == nil {
			t.Fatal("another key's frame was accepted")
		}
	})
}
