package event_test

import (
	"context"
	"fmt"
	"log"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/event"
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	hub := must(core.New(core.Config{}))
	defer hub.Close()

	table := map[string][]string{"acme": {"ada"}}
	members := must(core.DefineValue(hub, core.Spec[core.NoKey, []string]{
		Name:  "members",
		Scope: core.PerTenant,
		Provider: core.ValueFunc[[]string](func(ctx context.Context) ([]string, error) {
			return table[core.ScopeOf(ctx).Tenant], nil
		}),
	}))

	type MemberAdded struct{ Tenant, User string }

	memberAdded := must(event.Define(hub, event.Spec[MemberAdded]{
		Name:  "member added",
		Scope: func(e MemberAdded) core.Scope { return core.Scope{Tenant: e.Tenant} },
		Targets: []event.Target{
			event.Value(members).Reload(),
			event.Tags("seats").InTenant(),
			event.Scope(func(e MemberAdded) core.Scope { return core.Scope{User: e.User} }),
		},
	}))

	ctx := core.WithScope(context.Background(), core.Scope{Tenant: "acme"})
	fmt.Println(must(members.Get(ctx)))

	table["acme"] = []string{"ada", "ben"}
	err := memberAdded.Emit(ctx, MemberAdded{Tenant: "acme", User: "ben"})
	check(err)

	names, info, err := members.Lookup(ctx)
	check(err)
	fmt.Println(names, "from", info.Source)
	// Output:
	// [ada]
	// [ada ben] from local
}

func ExampleNamed() {
	hub := must(core.New(core.Config{}))
	defer hub.Close()

	_, err := event.Define(hub, event.Spec[struct{}]{Name: "plan changed", Targets: []event.Target{event.Named("plans")}})
	fmt.Println(err)
	// Output: event "plan changed": in Targets[0]: no cache is named "plans"; the hub has []
}
