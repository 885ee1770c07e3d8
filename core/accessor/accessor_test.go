package accessor_test

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/accessor"
)

func define[V any](t testing.TB, load func(context.Context) (V, error), clone func(V) V) *core.Value[V] {
	t.Helper()
	hub := must(core.New(core.Config{MaxStaleness: time.Hour}))
	t.Cleanup(func() { hub.Close() })
	return must(core.DefineValue(hub, core.Spec[core.NoKey, V]{Name: "v", Scope: core.Global, Provider: core.ValueFunc[V](load), Clone: clone}))
}

// viewOf returns the view of value in a new cache.
func viewOf[V, A any](t *testing.T, value V, clone func(V) V, build func(accessor.Source[V]) A) A {
	t.Helper()
	cache := define(t, func(context.Context) (V, error) { return value, nil }, clone)
	return must(accessor.Keyless(cache, build).Get(t.Context()))
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// first returns the result of a lookup as a slice, which is empty for a miss.
func first[T any](v T, ok bool) []T {
	if !ok {
		return nil
	}
	return []T{v}
}

func TestListAndIndexAnswerInTheSlicesOrder(t *testing.T) {
	all := []Member{{2, "Ben", "clerk"}, {1, "Ada", "owner"}, {2, "Twin", "clerk"}}
	list := viewOf(t, all, nil, accessor.ListBy(func(m Member) int { return m.ID }))
	clerk, nobody := func(m Member) bool { return m.Role == "clerk" }, func(Member) bool { return false }
	equal(t, "All", list.All(), all)
	equal(t, "Each", slices.Collect(list.Each()), all)
	equal(t, "ByID of a repeated id", first(list.ByID(2)), all[:1])
	equal(t, "ByID of no id", first(list.ByID(0)), nil)
	equal(t, "Find", first(list.Find(clerk)), all[:1])
	equal(t, "Find nothing", first(list.Find(nobody)), nil)
	equal(t, "Filter", list.Filter(clerk), []Member{all[0], all[2]})
	equal(t, "Has", []bool{list.Has(1), list.Has(3)}, []bool{true, false})
	equal(t, "Count", list.Count(), 3)

	byRole := accessor.NewIndex(list, func(m Member) string { return m.Role })
	equal(t, "First", first(byRole.First("owner")), all[1:2])
	equal(t, "First of no key", first(byRole.First("")), nil)
	equal(t, "All of a key", byRole.All("clerk"), []Member{all[0], all[2]})
	equal(t, "Has a key", []bool{byRole.Has("clerk"), byRole.Has("")}, []bool{true, false})
	equal(t, "Count of a key", byRole.Count("clerk"), 2)
}

func keysOf[K comparable](keys ...K) []K {
	m := map[K]bool{}
	for _, key := range keys {
		m[key] = true
	}
	return accessor.NewRecord(accessor.Of(m)).Keys()
}

func TestRecordListsKeysInOrder(t *testing.T) {
	equal(t, "ints", keysOf(10, -1, 9, 100), []int{-1, 9, 10, 100})
	equal(t, "uints", keysOf[uint8](200, 3, 16), []uint8{3, 16, 200})
	equal(t, "floats", keysOf(10.5, -2, 9), []float64{-2, 9, 10.5})
	equal(t, "strings", keysOf("b", "", "a"), []string{"", "a", "b"})
	equal(t, "arrays", keysOf([2]int{2, 1}, [2]int{1, 2}, [2]int{1, 1}), [][2]int{{1, 1}, {1, 2}, {2, 1}})
}

func TestStoredZeroAndEmptyGroupAreFound(t *testing.T) {
	record := viewOf(t, map[string]int{"zero": 0}, nil, accessor.NewRecord)
	equal(t, "ByKey", slices.Concat(first(record.ByKey("zero")), first(record.ByKey("absent"))), []int{0})
	equal(t, "Has", []bool{record.Has("zero"), record.Has("absent")}, []bool{true, false})
	nested := viewOf(t, map[string][]int{"empty": nil}, nil, accessor.NewNested)
	equal(t, "Has a group", []bool{nested.Has("empty"), nested.Has("absent")}, []bool{true, false})
}

func TestZeroViewsAreEmpty(t *testing.T) {
	var (
		list   accessor.List[int, int]
		index  accessor.Index[int, int]
		record accessor.Record[int, int]
		nested accessor.Nested[int, int]
		scalar accessor.Scalar[[]int]
	)
	all := slices.Concat(list.All(), first(list.ByID(0)), index.All(0), record.Keys(), record.Values(), nested.Flat(), nested.In(0), scalar.Value())
	equal(t, "elements", len(all)+len(record.All())+len(nested.All())+record.Count(), 0)
}

func TestCachedCollectionIsNeverHandedOut(t *testing.T) {
	same := func(n int) int { return n }
	slice := []int{1, 2}
	list := viewOf(t, slice, nil, accessor.ListBy(same))
	clear(list.All())
	clear(list.Filter(func(int) bool { return true }))
	clear(accessor.NewIndex(list, same).All(1))
	clear(viewOf(t, slice, nil, accessor.NewScalar).Value())
	clear(viewOf[any](t, slice, nil, accessor.NewScalar).Value().([]int))
	equal(t, "the slice", slice, []int{1, 2})

	table := map[int]int{1: 2}
	record, scalar := viewOf(t, table, nil, accessor.NewRecord), viewOf(t, table, nil, accessor.NewScalar)
	clear(record.All())
	clear(record.Keys())
	clear(scalar.Value())
	equal(t, "the map", scalar.Value(), map[int]int{1: 2})
	equal(t, "its keys", record.Keys(), []int{1})

	groups := map[int][]int{1: {2}}
	nested := viewOf(t, groups, nil, accessor.NewNested)
	clear(nested.All()[1])
	clear(nested.All())
	clear(nested.In(1))
	clear(nested.Flat())
	equal(t, "the groups", nested.All(), map[int][]int{1: {2}})
}

func clonePointers(from []*int) (to []*int) {
	for _, p := range from {
		to = append(to, new(*p))
	}
	return to
}

func cloneGroups(from map[int][]*int) map[int][]*int {
	to := map[int][]*int{}
	for group, elements := range from {
		to[group] = clonePointers(elements)
	}
	return to
}

func TestElementsAreSharedUnlessTheCacheClones(t *testing.T) {
	for _, clones := range []bool{false, true} {
		cloneSlice, cloneMap := clonePointers, cloneGroups
		if !clones {
			cloneSlice, cloneMap = nil, nil
		}
		cached, id := new(7), func(p *int) int { return *p }
		slice, groups := []*int{cached}, map[int][]*int{1: {cached}}
		list := viewOf(t, slice, cloneSlice, accessor.ListBy(id))
		index := accessor.NewIndex(list, id)
		record, nested := viewOf(t, groups, cloneMap, accessor.NewRecord), viewOf(t, groups, cloneMap, accessor.NewNested)
		var shown []*int
		show := func(p *int) bool { shown = append(shown, p); return true }
		for name, got := range map[string][]*int{
			"List.All": list.All(), "List.Each": slices.Collect(list.Each()), "List.ByID": first(list.ByID(7)),
			"List.Find": first(list.Find(show)), "List.Filter": list.Filter(show),
			"Index.First": first(index.First(7)), "Index.All": index.All(7),
			"Record.All": record.All()[1], "Record.ByKey": first(record.ByKey(1))[0], "Record.Values": record.Values()[0],
			"Nested.All": nested.All()[1], "Nested.In": nested.In(1), "Nested.Flat": nested.Flat(),
			"Scalar.Value": viewOf(t, slice, cloneSlice, accessor.NewScalar).Value(),
		} {
			if len(got) != 1 || *got[0] != 7 || (got[0] != cached) != clones {
				t.Errorf("%s with clones=%v gave %v; the cached element is %v", name, clones, got, cached)
			}
		}
		equal(t, "predicates saw the cached element", slices.Contains(shown, cached), !clones)
	}
}

func TestViewIsBuiltOncePerLoadedValue(t *testing.T) {
	var builds atomic.Int32
	cache := define(t, loadMembers, nil)
	teams := accessor.Keyless(cache, func(src accessor.Source[[]Member]) Team {
		builds.Add(1)
		return NewTeam(src)
	})
	var readers sync.WaitGroup
	for range 50 {
		readers.Go(func() { equal(t, "Count", must(teams.Get(t.Context())).Count(), 3) })
	}
	readers.Wait()
	before := must(teams.Get(t.Context()))
	equal(t, "builds", builds.Load(), 1)

	equal(t, "Set", cache.Set(t.Context(), []Member{{ID: 9}}), nil)
	equal(t, "the new view has the new member", must(teams.Get(t.Context())).Has(9), true)
	equal(t, "the old view has the new member", before.Has(9), false)
	equal(t, "builds", builds.Load(), 2)
}

func TestProviderThatReadsAnAccessorFollowsItsCache(t *testing.T) {
	cache := define(t, loadMembers, nil)
	teams := accessor.Keyless(cache, NewTeam)
	must(teams.Get(t.Context()))
	size := must(core.DefineValue(cache.Typed().Hub(), core.Spec[core.NoKey, int]{
		Name: "size", Scope: core.Global,
		Provider: core.ValueFunc[int](func(ctx context.Context) (int, error) {
			team, err := teams.Get(ctx)
			return team.Count(), err
		}),
	}))
	equal(t, "before", must(size.Get(t.Context())), 3)
	equal(t, "Set", cache.Set(t.Context(), nil), nil)
	equal(t, "after", must(size.Get(t.Context())), 0)
}

func TestProvidersErrorIsReturned(t *testing.T) {
	cache := define(t, func(context.Context) ([]Member, error) { return nil, core.ErrNotFound }, nil)
	if _, err := accessor.Keyless(cache, NewTeam).Get(t.Context()); !errors.Is(err, core.ErrNotFound) {
		t.Errorf("got %v", err)
	}
}

func TestLookupAllocatesNothing(t *testing.T) {
	teams, ctx := accessor.Keyless(define(t, loadMembers, nil), NewTeam), t.Context()
	record := accessor.NewRecord(accessor.Of(map[int]Member{2: {}}))
	allocs := testing.AllocsPerRun(1000, func() {
		team := must(teams.Get(ctx))
		_, byID := team.ByID(2)
		_, byRole := team.Owner()
		if _, byKey := record.ByKey(2); !byID || !byRole || !byKey {
			t.Fatal("a lookup missed")
		}
	})
	equal(t, "allocations", allocs, 0)
}
