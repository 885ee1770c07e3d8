package graph

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/vektah/gqlparser/v2/ast"
)

// A Paging says how the pages of a field make one list. The graph keeps each
// page as the server sent it, and joins them when they are read, so a page can
// expire or be written again by itself. The zero Paging joins nothing.
type Paging struct {
	// Args are the arguments that pick a page. The field must have at least one.
	Args []string
	// Join answers a read of the page that want picks, from the pages held, oldest
	// first, of which there is at least one. With all, the reader also wants the
	// pages that adjoin it. The zero Value means that the pages do not suffice.
	// Join must be a pure function, must not change its arguments, and must not
	// look into the entities that the pages refer to.
	Join func(pages []Page, want Vars, all bool) Value

	required []string // the Args that a misspelling would make useless
}

// A Page is one stored answer of a paged field.
type Page struct {
	// Args has those of [Paging.Args] that were set and not null. Numbers are of
	// type [json.Number].
	Args Vars
	// Value is what the server returned.
	Value Value
}

func (p Paging) check(def *ast.FieldDefinition) error {
	if p.Join == nil && len(p.Args) > 0 {
		return errors.New("a Paging with Args needs a Join")
	}
	if p.Join != nil && !slices.ContainsFunc(p.Args, func(name string) bool { return def.Arguments.ForName(name) != nil }) {
		return fmt.Errorf("the field has none of the paging arguments %q", p.Args)
	}
	return nil
}

// join reads a paged field from the live pages among an object's fields.
func (s *Snapshot) join(fields []field, e edge, want Vars, all bool, live func(*field) bool) value {
	var pages []Page
	for i := range fields {
		if f := &fields[i]; sameList(f.edge, e) && live(f) {
			pages = append(pages, Page{inputs(f.edge.Value().page), s.view(f.value)})
		}
	}
	if len(pages) == 0 {
		return value{}
	}
	return e.Value().info.policy.Paging.Join(pages, want, all).stored()
}

// samePage returns the index of the page that want picks, or -1.
func samePage(pages []Page, want Vars) int {
	return slices.IndexFunc(pages, func(p Page) bool { return reflect.DeepEqual(p.Args, want) })
}

// OffsetPaging joins the pages of a list field by the two named Int arguments.
// Any window that the pages cover can be read, however it was fetched, and where
// pages overlap the newest wins. A page shorter than its limit ends the list, so
// do not use it for a server that cuts a large limit down without an error.
func OffsetPaging(offsetArg, limitArg string) Paging {
	args := []string{offsetArg, limitArg}
	return Paging{Args: args, required: args, Join: func(pages []Page, want Vars, all bool) Value {
		list := offsetList{items: map[int64]Value{}, end: never}
		for _, page := range pages {
			list.add(page, intArg(page.Args, offsetArg, 0), intArg(page.Args, limitArg, -1))
		}
		from, count := intArg(want, offsetArg, 0), intArg(want, limitArg, -1)
		// What no limit, a negative number or a null means is the server's business.
		if i := samePage(pages, want); from < 0 || count < 0 || i >= 0 && pages[i].Value.IsNull() {
			if i < 0 {
				return Value{}
			}
			if !all || from < 0 || pages[i].Value.IsNull() {
				return pages[i].Value
			}
			count = 0
		}
		return list.window(from, count, all)
	}}
}

func intArg(args Vars, name string, absent int64) int64 {
	number, ok := args[name].(json.Number)
	if n, err := number.Int64(); ok && err == nil {
		return min(n, never/4)
	}
	return absent
}

type offsetList struct {
	items map[int64]Value
	end   int64 // nothing lies at or after it
}

func (l *offsetList) add(page Page, offset, limit int64) {
	if offset < 0 || page.Value.IsNull() {
		return
	}
	n := int64(page.Value.Len())
	for i := range n {
		l.items[offset+i] = page.Value.Index(int(i))
	}
	if n < limit && (n > 0 || offset < l.end) {
		l.end = offset + n
	} else if n > 0 && offset+n > l.end {
		l.end = never
	}
}

func (l *offsetList) window(from, count int64, all bool) Value {
	held := func(i int64) bool { _, ok := l.items[i]; return ok && i < l.end }
	to := min(from+count, l.end)
	for all && held(from-1) {
		from--
	}
	for all && held(to) {
		to++
	}
	var items []Value
	for i := from; i < to; i++ {
		if !held(i) {
			return Value{}
		}
		items = append(items, l.items[i])
	}
	return List(items...)
}

// RelayPaging joins the pages of a connection, by the arguments first, after,
// last and before. Two pages adjoin when one was asked for with the cursor at the
// other's end, taken from pageInfo or else from its edges. Their edges and nodes
// are joined, pageInfo describes the whole, and other fields are the newest
// page's. A page whose cursor no longer leads to it is left out.
func RelayPaging() Paging {
	return Paging{Args: []string{"first", "after", "last", "before"}, Join: joinConnection}
}

func joinConnection(pages []Page, want Vars, all bool) Value {
	anchor := samePage(pages, want)
	if anchor < 0 {
		return Value{}
	}
	if !all || pages[anchor].Value.IsNull() {
		return pages[anchor].Value
	}
	chain := adjoining(pages, anchor)
	joined := pages[slices.Max(chain)].Value
	for _, name := range []string{"edges", "nodes"} {
		var items []Value
		whole := true
		for _, i := range chain {
			list := pages[i].Value.Field(name)
			whole = whole && list.Exists()
			items = slices.AppendSeq(items, list.Items())
		}
		var list Value
		if whole {
			list = List(items...)
		}
		joined = joined.With(name, list)
	}
	first, last := pages[chain[0]].Value.Field("pageInfo"), pages[chain[len(chain)-1]].Value.Field("pageInfo")
	return joined.With("pageInfo", last.
		With("startCursor", first.Field("startCursor")).
		With("hasPreviousPage", first.Field("hasPreviousPage")))
}

// adjoining returns the run of pages around the anchor, in the list's order.
func adjoining(pages []Page, anchor int) []int {
	starts, ends := make([]string, len(pages)), make([]string, len(pages))
	for i, page := range pages {
		info, edges := page.Value.Field("pageInfo"), page.Value.Field("edges")
		starts[i] = cmp.Or(info.Field("startCursor").Text(), edges.Index(0).Field("cursor").Text())
		ends[i] = cmp.Or(info.Field("endCursor").Text(), edges.Index(edges.Len()-1).Field("cursor").Text())
	}
	// "last: 2, after: c" is the end of the list, not what follows c.
	precedes := func(a, b int) bool {
		return ends[a] != "" && pages[b].Args["after"] == ends[a] && pages[b].Args["last"] == nil ||
			starts[b] != "" && pages[a].Args["before"] == starts[b] && pages[a].Args["first"] == nil
	}
	chain, used := []int{anchor}, make([]bool, len(pages))
	used[anchor] = true
	newest := func(fits func(int) bool) int {
		for i := len(pages) - 1; i >= 0; i-- {
			if !used[i] && fits(i) {
				used[i] = true
				return i
			}
		}
		return -1
	}
	next := func(i int) bool { return precedes(chain[len(chain)-1], i) }
	for i := newest(next); i >= 0; i = newest(next) {
		chain = append(chain, i)
	}
	previous := func(i int) bool { return precedes(i, chain[0]) }
	for i := newest(previous); i >= 0; i = newest(previous) {
		chain = slices.Insert(chain, 0, i)
	}
	return chain
}
