package accessor_test

import (
	"context"
	"fmt"
	"log"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/accessor"
)

type Member struct {
	ID   int
	Name string
	Role string
}

func loadMembers(context.Context) ([]Member, error) {
	return []Member{{1, "Ada", "owner"}, {2, "Ben", "clerk"}, {3, "Cy", "clerk"}}, nil
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func ExampleKeyless() {
	hub := must(core.New(core.Config{}))
	defer hub.Close()
	ctx := core.WithScope(context.Background(), core.Scope{Tenant: "acme"})

	cache := must(core.DefineValue(hub, core.Spec[core.NoKey, []Member]{
		Name:     "members",
		Scope:    core.PerTenant,
		Provider: core.ValueFunc[[]Member](loadMembers),
	}))
	members := accessor.Keyless(cache, accessor.ListBy(func(m Member) int { return m.ID }))

	list := must(members.Get(ctx))
	fmt.Println(list.ByID(2))
	fmt.Println(list.Count(), list.Has(9))
	// Output:
	// {2 Ben clerk} true
	// 3 false
}

func ExampleKeyed() {
	hub := must(core.New(core.Config{}))
	defer hub.Close()
	ctx := context.Background()

	cache := must(core.Define(hub, core.Spec[string, map[string]string]{
		Name:  "messages",
		Scope: core.Global,
		Provider: core.ProviderFunc[string, map[string]string](func(_ context.Context, language string) (map[string]string, error) {
			return map[string]map[string]string{"fr": {"yes": "oui", "no": "non"}}[language], nil
		}),
	}))
	messages := accessor.Keyed(cache, accessor.NewRecord)

	french := must(messages.Get(ctx, "fr"))
	fmt.Println(french.ByKey("yes"))
	fmt.Println(french.Keys(), french.Values())
	// Output:
	// oui true
	// [no yes] [non oui]
}

type Team struct {
	accessor.List[int, Member]
	byRole accessor.Index[string, Member]
}

func NewTeam(src accessor.Source[[]Member]) Team {
	list := accessor.NewList(src, func(m Member) int { return m.ID })
	return Team{list, accessor.NewIndex(list, func(m Member) string { return m.Role })}
}

func (t Team) Owner() (Member, bool) { return t.byRole.First("owner") }
func (t Team) Clerks() []Member      { return t.byRole.All("clerk") }

func ExampleNewIndex() {
	// In a service, this is accessor.Keyless(cache, NewTeam).Get(ctx).
	team := NewTeam(accessor.Of(must(loadMembers(context.Background()))))
	fmt.Println(team.Owner())
	fmt.Println(team.Clerks(), "of", team.Count())
	// Output:
	// {1 Ada owner} true
	// [{2 Ben clerk} {3 Cy clerk}] of 3
}

func ExampleNested() {
	fields := accessor.NewNested(accessor.Of(map[string][]string{"track": {"name", "length"}, "album": {"title"}}))
	fmt.Println(fields.Keys(), fields.In("track"), fields.Flat())
	// Output: [album track] [name length] [title name length]
}

func ExampleScalar() {
	type Settings struct{ Currency string }
	settings := accessor.NewScalar(accessor.Of(Settings{Currency: "EUR"}))
	fmt.Println(settings.Value().Currency)
	// Output: EUR
}
