package querycache

import (
	"encoding/json"
	"reflect"
	"testing"
)

func FuzzQuestion(f *testing.F) {
	f.Add(`{"params": {"query": "q", "parameters": {"a": [1e400, {"$bytes": "AA=="}, {"$json": [1]}, {"$time": null}]}}, "cacheStatus": {"rowCount": 1}}`)
	f.Add(`{"params": {"view": "v", "orderBy": "a,-b", "filters": [{"column": "c", "value": {"x": 1}}]}}`)
	f.Fuzz(func(t *testing.T, text string) {
		var q Question
		if json.Unmarshal([]byte(text), &q) != nil || q.err != nil {
			return
		}
		if sent, err := q.Params.mapValues(toWire); err == nil {
			if _, err := json.Marshal(sent); err != nil {
				t.Errorf("what was read cannot be sent: %v", err)
			}
		}
	})
}

func FuzzRowsFromJSON(f *testing.F) {
	f.Add("decimal[]", `[{"a": [[1.10, null], ["NaN"]]}]`)
	f.Add("bytes", `[{"a": "AP8="}, {"a": 1}, {"a": {"b": true}}]`)
	f.Fuzz(func(t *testing.T, typ, text string) {
		columns := []Column{{"a", typ}}
		rows, err := rowsFromJSON(columns, []byte(text))
		if err != nil {
			return
		}
		if again, err := rowsFromJSON(columns, rows.appendJSON(nil)); err != nil || !reflect.DeepEqual(again, rows) {
			t.Errorf("%#v came back as %#v, %v", rows, again, err)
		}
	})
}
