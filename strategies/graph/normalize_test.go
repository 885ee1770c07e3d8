package graph_test

import (
	"testing"

	"github.com/freshet-go/freshet/strategies/graph"
)

func TestOneUpdateShowsInEveryQuery(t *testing.T) {
	f := plain(t)
	f.write(listQuery, listData)
	f.write(`{featured{id year}}`, `{"featured":{"id":"2","year":1999}}`)
	f.write(`mutation{rename(id:2){album{id title}}}`, `{"rename":{"album":{"id":2,"title":"C"}}}`)
	f.want(`{albums{title}}`, `{"albums":[{"title":"A"},{"title":"C"}]}`)
	f.want(`{featured{year title}}`, `{"featured":{"year":1999,"title":"C"}}`)
	if n := f.Snapshot().Len(); n != 2 {
		t.Fatalf("%d entities, want 2", n)
	}
}

func TestCyclesCanBeReadToAnyDepth(t *testing.T) {
	f := plain(t)
	f.write(`{featured{id artist{id albums{id}}}}`, `{"featured":{"id":"1","artist":{"id":"1","albums":[{"id":"1"}]}}}`)
	f.want(`{featured{artist{albums{artist{albums{id}}}}}}`, `{"featured":{"artist":{"albums":[{"artist":{"albums":[{"id":"1"}]}}]}}}`)
}

func TestObjectsWithoutAnIDAndTypesWithTheSameIDStayDistinct(t *testing.T) {
	f := plain(t)
	const query = `{search{__typename ...on Album{id title} ...on Artist{id name} ...on Label{name}}}`
	const data = `{"search":[{"__typename":"Album","id":null,"title":"A"},{"__typename":"Album","id":null,"title":"B"},` +
		`{"__typename":"Album","id":"null","title":"C"},{"__typename":"Album","id":"1","title":"D"},` +
		`{"__typename":"Artist","id":"1","name":"E"},{"__typename":"Label","name":"F"},{"__typename":"Label","name":"G"}]}`
	f.write(query, data)
	f.want(query, data)
	if n := f.Snapshot().Len(); n != 3 {
		t.Fatalf("%d entities, want 3", n)
	}
}

func TestCompositeKeysIdentifyAnEntity(t *testing.T) {
	policies := typePolicy("Track", graph.TypePolicy{Keys: []string{"disc", "number"}})
	policies.Types["Query"] = graph.TypePolicy{Fields: map[string]graph.FieldPolicy{"track": {Lookup: []string{"disc", "number"}}}}
	f := newFixture(t, policies, graph.Options{})
	f.write(`{tracks{title}}`, `{"tracks":[{"title":"A","disc":"a:1","number":2},{"title":"B","disc":"a","number":1}]}`)
	id := graph.ID{Type: "Track", Key: graph.CompositeKey("a:1", "2")}
	check(t, f.Write(f.fragment(id, "title"), []byte(`{"title":"C"}`)))
	f.want(`{tracks{title}}`, `{"tracks":[{"title":"C"},{"title":"B"}]}`)
	f.want(`{track(number:1 disc:"a"){title}}`, `{"track":{"title":"B"}}`)
	if graph.CompositeKey("a:b", "c") == graph.CompositeKey("a", "b:c") {
		t.Fatal("two keys collide")
	}
}

func TestAnEmbeddedTypeIsNotIndexed(t *testing.T) {
	f := newFixture(t, typePolicy("Album", graph.TypePolicy{Embedded: true}), graph.Options{})
	f.write(listQuery, listData)
	f.write(`{featured{id title}}`, `{"featured":{"id":"1","title":"Z"}}`)
	f.want(listQuery, listData)
}

func TestQueriesThatAlternateOnAnObjectWithoutAnIDAreBothHeld(t *testing.T) {
	f := plain(t)
	f.write(`{stats{score(scale:1)}}`, `{"stats":{"score":1}}`)
	f.write(`{stats{score(scale:2)}}`, `{"stats":{"score":2}}`)
	f.want(`{stats{a:score(scale:1) b:score(scale:2)}}`, `{"stats":{"a":1,"b":2}}`)
}

func TestAContradictedObjectWithoutAnIDIsReplacedUnlessItsTypeMerges(t *testing.T) {
	for _, merge := range []bool{false, true} {
		f := newFixture(t, typePolicy("Stats", graph.TypePolicy{Merge: merge}), graph.Options{})
		f.write(`{stats{plays likes}}`, `{"stats":{"plays":1,"likes":5}}`)
		f.write(`{stats{plays}}`, `{"stats":{"plays":2}}`)
		if merge {
			f.want(`{stats{plays likes}}`, `{"stats":{"plays":2,"likes":5}}`)
		} else {
			f.wantMissing(`{stats{plays likes}}`, "stats.likes")
		}
	}
}

func TestMembersOfAListAreJoinedOnlyIfSharedFieldsTellThemApart(t *testing.T) {
	f := plain(t)
	f.write(`{featured{id labels{name hot}}}`, `{"featured":{"id":"1","labels":[{"name":"a","hot":true},{"name":"b","hot":true}]}}`)
	f.write(`{featured{id labels{hot}}}`, `{"featured":{"id":"1","labels":[{"hot":true},{"hot":true}]}}`)
	f.write(`{featured{id labels{name weight}}}`, `{"featured":{"id":"1","labels":[{"name":"a","weight":1},{"name":"b","weight":2}]}}`)
	f.want(`{featured{labels{hot weight}}}`, `{"featured":{"labels":[{"hot":true,"weight":1},{"hot":true,"weight":2}]}}`)

	f = plain(t)
	f.write(`{featured{id labels{name hot}}}`, `{"featured":{"id":"1","labels":[{"name":"a","hot":true},{"name":"b","hot":true}]}}`)
	f.write(`{featured{id labels{weight hot}}}`, `{"featured":{"id":"1","labels":[{"weight":2,"hot":true},{"weight":1,"hot":true}]}}`)
	f.wantMissing(`{featured{labels{name weight}}}`, "featured.labels[0].name")
}

func TestOneResponseMayHoldAnObjectTwice(t *testing.T) {
	f := plain(t)
	const query = `{a:featured{id x:labels{name} y:labels{hot}} b:album(id:1){id labels{weight}}}`
	const data = `{"a":{"id":"1","x":[{"name":"a"},{"name":"b"}],"y":[{"hot":true},{"hot":false}]},"b":{"id":"1","labels":[{"weight":1},{"weight":2}]}}`
	for range 2 {
		f.write(query, data)
		f.want(query, data)
	}
}

func TestTheQueryTypeInsideAPayloadIsTheRoot(t *testing.T) {
	f := plain(t)
	f.write(`mutation{rename(id:1){query{count}}}`, `{"rename":{"query":{"count":7}}}`)
	f.want(`{__typename count}`, `{"__typename":"Query","count":7}`)
}

func TestEqualArgumentsAreOneEdge(t *testing.T) {
	f := plain(t)
	f.write(`{albums(filter:{ids:7 min:1}){id cover}}`, `{"albums":[{"id":"1","cover":"c"}]}`)
	const want = `{"albums":[{"cover":"c"}]}`
	f.want(`{albums(filter:{min:1.0 order:NEW ids:["7"]}){cover(size:100)}}`, want)
	f.want(`query($m:Float=1 $n:Int $s:Int){albums(limit:$n filter:{min:$m ids:[7]}){cover(size:$s)}}`, want)
	type filter struct {
		IDs []int   `json:"ids"`
		Min float64 `json:"min"`
	}
	f.wantOf(must(f.schema.Query(graph.Request{
		Query: `query($f:Filter){albums(filter:$f){cover}}`, Variables: graph.Vars{"f": filter{[]int{7}, 1}},
	})), want)

	f.wantMissing(`{albums(filter:{ids:7 min:1 order:OLD}){id}}`, "albums")
	f.wantMissing(`{albums(filter:{ids:7 min:1} limit:null){id}}`, "albums")
	f.wantMissing(`{albums(filter:{ids:7 min:1}){cover(size:5)}}`, "albums[0].cover")
	f.wantMissing(`{albums(filter:{ids:7 min:1}){cover @upper}}`, "albums[0].cover")
}

func TestLargeNumbersInArgumentsStayDistinct(t *testing.T) {
	f := plain(t)
	f.write(`{albums(filter:{extra:9007199254740993}){id}}`, `{"albums":[]}`)
	f.wantMissing(`{albums(filter:{extra:9007199254740992}){id}}`, "albums")
	f.wantOf(must(f.schema.Query(graph.Request{
		Query: `query($x:JSON){albums(filter:{extra:$x}){id}}`, Variables: graph.Vars{"x": int64(9007199254740993)},
	})), `{"albums":[]}`)
}

func TestOnlyKeyArgsCount(t *testing.T) {
	f := newFixture(t, fieldPolicy("Album", "cover", graph.FieldPolicy{KeyArgs: []string{"size"}}), graph.Options{})
	f.write(`{featured{id cover(trace:"a")}}`, `{"featured":{"id":"1","cover":"c"}}`)
	f.want(`{featured{cover(trace:"b")}}`, `{"featured":{"cover":"c"}}`)
	f.wantMissing(`{featured{cover(size:1)}}`, "featured.cover")
}

func TestALookupIsAnsweredFromAHeldEntity(t *testing.T) {
	byID := graph.FieldPolicy{Lookup: []string{"id"}}
	f := newFixture(t, typePolicy("Query", graph.TypePolicy{Fields: map[string]graph.FieldPolicy{"album": byID, "node": byID}}), graph.Options{})
	f.wantMissing(`{album(id:2){title}}`, "album")
	f.write(listQuery, listData)
	f.want(`{album(id:2){title} node(id:1){__typename}}`, `{"album":{"title":"B"},"node":{"__typename":"Album"}}`)
	if got := f.Snapshot().Root().FieldWith("album", graph.Vars{"id": 2}).Field("title").Text(); got != "B" {
		t.Fatalf("the view has %q", got)
	}
	f.write(`{album(id:2){title}}`, `{"album":null}`)
	f.want(`{album(id:2){title}}`, `{"album":null}`)
}

func TestScalarsComeBackAsTheyWereWritten(t *testing.T) {
	f := plain(t)
	const query = `{featured{title year rating live grid meta}}`
	f.write(query, `{"featured": {"meta": {"z": [1, 2.50], "a": {"id": 1}}, "grid": [[1, null], null, []], "extra": [{}],
		"live": false, "rating": 0.1000000000000000055511, "year": 9007199254740993, "\u0074itle": "\u0000\"é"}}`)
	f.want(query, `{"featured":{"title":"\u0000\"é","year":9007199254740993,"rating":0.1000000000000000055511,`+
		`"live":false,"grid":[[1,null],null,[]],"meta":{"z":[1,2.50],"a":{"id":1}}}}`)
}

func TestFragmentsAndDirectivesSelectAsOnAServer(t *testing.T) {
	f := plain(t)
	f.write(`{search{...on Album{title year} ...on Artist{name} ...on Tour{city}}}`, `{"search":[
		{"title":"A","year":1,"id":"1","__typename":"Album"},{"__typename":"Artist","name":"N"},{"__typename":"Tour","city":"C"}]}`)
	const query = `query($on:Boolean!){search{...@include(if:$on){kind:__typename} ...F ...on Album{year @skip(if:$on) t:title}}}
		fragment F on Node{...on Artist{name} ...on Album{year}}`
	f.wantOf(must(f.schema.Query(graph.Request{Query: query, Variables: graph.Vars{"on": true}})),
		`{"search":[{"kind":"Album","year":1,"t":"A"},{"kind":"Artist","name":"N"},{"kind":"Tour"}]}`)
	f.wantOf(must(f.schema.Query(graph.Request{Query: query, Variables: graph.Vars{"on": false}})),
		`{"search":[{"year":1,"t":"A"},{"name":"N"},{}]}`)
}

func TestAnAliasNamedIDDoesNotIdentify(t *testing.T) {
	f := plain(t)
	f.write(`{albums{id:title}}`, `{"albums":[{"id":"same","freshetKey_Album_id":"1"},{"id":"same","freshetKey_Album_id":"2"}]}`)
	f.want(listQuery, `{"albums":[{"id":"1","title":"same"},{"id":"2","title":"same"}]}`)
}

func TestOneEntityIsReadAndWrittenByFragment(t *testing.T) {
	f := plain(t)
	q := must(f.schema.Fragment(album(9), graph.Request{
		Query: `fragment A on Artist{name} fragment B on Album{cover(size:$size) artist{...A}}`,
		Name:  "B", Variables: graph.Vars{"size": 5},
	}))
	_, err := f.Read(q)
	wantError(t, err, "missing Album:9")
	check(t, f.Write(q, []byte(`{"cover":"c","artist":{"id":"3","name":"N"}}`)))
	f.wantOf(q, `{"cover":"c","artist":{"name":"N"}}`)
	f.wantOf(f.fragment(graph.ID{Type: "Artist", Key: "3"}, "id name"), `{"id":"3","name":"N"}`)
	wantError(t, f.Write(f.fragment(album(9), "id"), []byte(`{"id":"8"}`)), "Album:8, not Album:9")
}
