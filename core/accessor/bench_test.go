package accessor_test

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/freshet-go/freshet/core/accessor"
)

// BenchmarkByID reads a cached list and finds one element, by index and by scanning.
func BenchmarkByID(b *testing.B) {
	for _, size := range []int{100, 10_000} {
		members := make([]Member, size)
		for i := range members {
			members[i].ID = i
		}
		cache, ctx := define(b, func(context.Context) ([]Member, error) { return members, nil }, nil), b.Context()
		lists := accessor.Keyless(cache, accessor.ListBy(func(m Member) int { return m.ID }))
		run := func(name string, has func(id int) bool) {
			b.Run(fmt.Sprint(name, "/", size), func(b *testing.B) {
				for i := 0; b.Loop(); i++ {
					if !has(i % size) {
						b.Fatal("a lookup missed")
					}
				}
			})
		}
		run("accessor", func(id int) bool {
			_, ok := must(lists.Get(ctx)).ByID(id)
			return ok
		})
		run("scan", func(id int) bool {
			return slices.ContainsFunc(must(cache.Get(ctx)), func(m Member) bool { return m.ID == id })
		})
	}
}
