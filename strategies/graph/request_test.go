package graph_test

import (
	"encoding/json"
	"testing"

	"github.com/freshet-go/freshet/strategies/graph"
)

// A request is refused, or is prepared into one that could be sent and prepared again.
func FuzzRequest(f *testing.F) {
	f.Add(richQuery, `{}`)
	f.Add(`query($f:Filter,$s:Boolean=true){albums(filter:$f){...F @include(if:$s)}} fragment F on Album{title}`, `{"f":{"ids":[1,"2"]}}`)
	schema := must(graph.NewSchema(sdl, graph.Policies{}))
	f.Fuzz(func(t *testing.T, text, variables string) {
		var vars graph.Vars
		if json.Unmarshal([]byte(variables), &vars) != nil {
			return
		}
		q, err := schema.Query(graph.Request{Query: text, Variables: vars})
		if err != nil {
			return
		}
		var sent graph.Request
		check(t, json.Unmarshal(must(q.MarshalJSON()), &sent))
		if _, err := schema.Query(sent); err != nil {
			t.Fatalf("%q is sent as %q: %v", text, sent.Query, err)
		}
	})
}
