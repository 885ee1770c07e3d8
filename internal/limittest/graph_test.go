package limittest

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/graph"
)

func TestGraphs(t *testing.T) {
	schema := must(graph.NewSchema(sdl, graph.Policies{}))
	g, q := must(graph.New(schema, graph.Options{MaxPayloadBytes: mib})), must(schema.Query(graph.Request{Query: "{node{id meta}}"}))
	payload, nested := []byte(huge), []byte(`{"node":{"id":"1","meta":`+strings.Repeat("[", mib/2))
	refused(t, "a payload", "too large", func() error { return g.Write(q, payload) })
	refused(t, "depth of a scalar", "deep", func() error { return g.Write(q, nested) })
	refused(t, "a document", "limit", func() error { return errorOf(schema.Query(graph.Request{Query: huge})) })
	causes := map[string]string{"tokens": "token limit", "depth": "depth", "depth of a value": "depth", "doubling fragments": "too large"}
	for name, text := range documents() {
		refused(t, name, causes[name], func() error {
			q, err := schema.Query(graph.Request{Query: text})
			if err != nil {
				return err
			}
			// Shared fragments are prepared once, and it is the result that has a limit.
			cycle := must(schema.Query(graph.Request{Query: "{node{id next{id}}}"}))
			return errors.Join(g.Write(cycle, []byte(`{"node":{"id":"1","next":{"id":"1"}}}`)), errorOf(g.Read(q)))
		})
	}
}

func TestRequestsToAGraph(t *testing.T) {
	schema := must(graph.NewSchema(sdl, graph.Policies{}))
	wide := "{node{" + numbered("a%d:id ", 15_000) + "}}"
	refused(t, "fields of one object", "1024", func() error { return errorOf(schema.Query(graph.Request{Query: wide})) })
	var filter any
	for range 5000 {
		filter = map[string]any{"not": filter}
	}
	refused(t, "depth of a variable", "deep", func() error {
		return errorOf(schema.Query(graph.Request{Query: "query($f:Filter){node(where:$f){id}}", Variables: graph.Vars{"f": filter}}))
	})
}

func TestWhatAGraphHolds(t *testing.T) {
	schema := must(graph.NewSchema(sdl, graph.Policies{}))
	q := must(schema.Query(graph.Request{Query: "{node{id meta}}"}))
	small := must(graph.New(schema, graph.Options{MaxBytes: 64 << 10}))
	payload := []byte(`{"node":{"id":"1","meta":"` + huge[:8*mib] + `"}}`)
	refused(t, "one write", "MaxBytes", func() error { return small.Write(q, payload) })
	capped(t, "many writes", func(t *testing.T) {
		for i := range 1000 {
			q := must(schema.Query(graph.Request{Query: "query($n:JSON){node(of:$n){id meta}}", Variables: graph.Vars{"n": i}}))
			check(small.Write(q, fmt.Appendf(nil, `{"node":{"id":"%d","meta":"%s"}}`, i, huge[:2000])))
		}
		if size := small.Snapshot().Bytes(); size == 0 || size > 64<<10 {
			t.Errorf("it holds %d bytes", size)
		}
	})
	refused(t, "layers", "256 optimistic layers", func() (err error) {
		for i := 0; i < 100_000 && err == nil; i++ {
			_, err = small.Optimistic(func(*graph.Tx) error { return nil })
		}
		return err
	})

	g := must(graph.New(schema, graph.Options{}))
	capped(t, "edges of one object", func(t *testing.T) {
		for batch := range 4 {
			fields := strings.Fields(numbered(strconv.Itoa(batch+1)+"%03d ", 1000))
			var query, data strings.Builder
			for _, n := range fields {
				fmt.Fprintf(&query, " a%s:at(n:%[1]s)", n)
				fmt.Fprintf(&data, `,"a%s":1`, n)
			}
			check(g.Write(must(schema.Query(graph.Request{Query: "{node{id" + query.String() + "}}"})), []byte(`{"node":{"id":"1"`+data.String()+"}}")))
		}
		node, held := g.Snapshot().Root().Field("node"), 0
		for n := range 5000 {
			if node.FieldWith("at", graph.Vars{"n": n}).Exists() {
				held++
			}
		}
		if held < 1000 || held > 1024 {
			t.Errorf("it has %d edges", held)
		}
	})

	backend := newRedis(t)
	hub := hubWith(t, core.Config{Store: backend, Log: backend, MaxValueBytes: 64 << 10, Timeout: patience})
	cache := must(graph.Define(hub, graph.Spec{Name: "graph", Scope: core.Global, Schema: schema}))
	must(cache.Get(t.Context(), q, func(context.Context, *graph.Query) ([]byte, error) { return payload, nil }))
	refused(t, "one to save", "MaxValueBytes", func() error { return cache.Save(t.Context()) })
}

func TestSavedGraphs(t *testing.T) {
	schema := must(graph.NewSchema(sdl, graph.Policies{}))
	g := must(graph.New(schema, graph.Options{MaxBytes: mib}))
	header := g.Save()[:len("freshet graph\n")+1+sha256.Size]
	text := func(s string) []byte { return slices.Concat([]byte{0}, uvarint(uint64(len(s))), []byte(s)) }
	// saved returns a graph in format 1, of one node whose field meta has the given value.
	saved := func(value ...[]byte) []byte {
		b := slices.Concat(header, text("Node"), text("1"), []byte{1, 1}, text("meta"), text(""), text(""), []byte{0}, slices.Concat(value...))
		return binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
	}
	scalar, list := []byte{1}, []byte{3}
	if err := g.Restore(saved(scalar, text("1"))); err != nil {
		t.Fatalf("a sound forgery is refused, so the others prove nothing: %v", err)
	}
	for name, data := range map[string][]byte{
		"the stated length of a string": saved(scalar, []byte{0}, uvarint(1<<40)),
		"the stated length of a list":   saved(list, uvarint(1<<40)),
		"depth of lists":                saved(slices.Repeat([]byte{3, 1}, mib), []byte{0}),
		"depth of a scalar":             saved(scalar, text(nest("[", "", "]", mib/4))),
	} {
		refused(t, name, "damaged", func() error { return g.Restore(data) })
	}
	for name, data := range map[string][]byte{
		"a scalar":                saved(scalar, text(`"`+huge+`"`)),
		"a list":                  saved(list, uvarint(4*mib), make([]byte, 4*mib)),
		"a list of the same text": saved(list, uvarint(1001), scalar, text(`"`+huge[:mib/4]+`"`), slices.Repeat([]byte{1, 6}, 1000)),
	} {
		capped(t, name+" that is far past MaxBytes is left out", func(t *testing.T) {
			if check(g.Restore(data)); len(g.Save()) != len(header)+crc32.Size {
				t.Errorf("the graph holds %d bytes", len(g.Save()))
			}
		})
	}
}
