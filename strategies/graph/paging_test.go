package graph_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/strategies/graph"
)

// albumsOf spells a list of albums whose ids are the characters of ids.
func albumsOf(ids string) string {
	var items []string
	for _, id := range ids {
		items = append(items, fmt.Sprintf(`{"id":"%c"}`, id))
	}
	return "[" + strings.Join(items, ",") + "]"
}

func (f fixture) allPages(text string) *graph.Query {
	return must(f.schema.Query(graph.Request{Query: text, AllPages: true}))
}

func TestOffsetPagesAnswerAnyWindowThatTheyCover(t *testing.T) {
	f := newFixture(t, fieldPolicy("Query", "albums", graph.FieldPolicy{Paging: graph.OffsetPaging("offset", "limit")}), graph.Options{})
	page := func(offset, limit int) string { return fmt.Sprintf(`{albums(offset:%d limit:%d){id}}`, offset, limit) }
	list := func(ids string) string { return `{"albums":` + albumsOf(ids) + `}` }
	f.write(page(0, 2), list("ab"))
	f.write(page(4, 2), list("ef"))
	f.write(page(2_000_000_000, 1), list("z"))
	f.wantMissing(page(1, 4), "albums")
	f.wantOf(f.allPages(page(0, 2)), list("ab"))
	f.write(page(2, 2), list("cd"))
	f.want(page(1, 4), list("bcde"))
	f.wantOf(f.allPages(page(2, 2)), list("abcdef"))
	f.wantMissing(page(5, 2), "albums")
	f.wantMissing(`{albums{id}}`, "albums")
	f.wantMissing(`{albums(limit:1 filter:{min:1}){id}}`, "albums")

	f.write(page(1, 2), list("BC"))
	f.want(page(0, 4), list("aBCd"))
	f.write(page(0, 2), list("ab"))
	f.want(page(0, 4), list("abCd"))

	f.write(page(4, 2), list("e"))
	f.want(page(3, 50), list("de"))
	f.want(page(9, 2), list(""))
	f.write(page(5, 2), list("fg"))
	f.wantMissing(page(3, 50), "albums")
}

func TestRelayPagesJoinWhereTheirCursorsMeet(t *testing.T) {
	f := newFixture(t, fieldPolicy("Query", "feed", graph.FieldPolicy{Paging: graph.RelayPaging()}), graph.Options{})
	page := func(args string) string {
		return `{feed(` + args + `){total nodes{id} pageInfo{startCursor endCursor hasPreviousPage hasNextPage}}}`
	}
	data := func(total int, ids string) string {
		first, last := ids[:1], ids[len(ids)-1:]
		return fmt.Sprintf(`{"feed":{"total":%d,"nodes":%s,"pageInfo":{"startCursor":%q,"endCursor":%q,"hasPreviousPage":%t,"hasNextPage":%t}}}`,
			total, albumsOf(ids), first, last, first != "a", last != "f")
	}
	middle, after, before := page(`first:2 after:"b"`), page(`first:2 after:"d"`), page(`last:2 before:"c"`)
	f.write(middle, data(1, "cd"))
	f.wantMissing(after, "feed")
	f.write(after, data(2, "ef"))
	f.write(before, data(3, "ab"))
	f.want(middle, data(1, "cd"))
	f.want(page(`first:2 after:"b" before:null`), data(1, "cd"))
	for _, anchor := range []string{middle, after, before} {
		f.wantOf(f.allPages(anchor), data(3, "abcdef"))
	}
	f.write(middle, data(4, "cx"))
	f.wantOf(f.allPages(middle), data(4, "abcx"))
}

func TestRelayPagesJoinByTheCursorsOfTheirEdges(t *testing.T) {
	f := newFixture(t, fieldPolicy("Query", "feed", graph.FieldPolicy{Paging: graph.RelayPaging()}), graph.Options{})
	const first = `{feed(first:1){edges{cursor node{id}}}}`
	f.write(first, `{"feed":{"edges":[{"cursor":"a","node":{"id":"1"}}]}}`)
	f.write(`{feed(first:1 after:"a"){edges{cursor node{id}}}}`, `{"feed":{"edges":[{"cursor":"b","node":{"id":"2"}}]}}`)
	f.wantOf(f.allPages(first), `{"feed":{"edges":[{"cursor":"a","node":{"id":"1"}},{"cursor":"b","node":{"id":"2"}}]}}`)
	f.Evict(album(2))
	_, err := f.Read(f.allPages(first))
	wantError(t, err, "feed.edges[1].node")
}

func TestACustomPagingJoinsPages(t *testing.T) {
	concatenate := graph.Paging{Args: []string{"offset"}, Join: func(pages []graph.Page, _ graph.Vars, _ bool) graph.Value {
		var items []graph.Value
		for _, page := range pages {
			items = append(items, page.Value.Index(0))
		}
		return graph.List(items...)
	}}
	f := newFixture(t, fieldPolicy("Query", "albums", graph.FieldPolicy{Paging: concatenate}), graph.Options{})
	f.write(`{albums(offset:9){id}}`, `{"albums":[{"id":"b"}]}`)
	f.write(`{albums(offset:1){id}}`, `{"albums":[{"id":"a"}]}`)
	f.want(`{albums{id}}`, `{"albums":`+albumsOf("ba")+`}`)
}
