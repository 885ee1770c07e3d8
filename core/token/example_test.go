package token_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/freshet-go/freshet/core/token"
)

func Example() {
	ctx := context.Background()
	store, err := token.NewMemoryStore(token.MemoryOptions{}) // or a Redis or Postgres backend
	if err != nil {
		log.Fatal(err)
	}

	type Invite struct{ Tenant, Email string }
	invites, err := token.New[Invite](store, "invite", token.Options{})
	if err != nil {
		log.Fatal(err)
	}
	secret, err := invites.Issue(ctx, Invite{Tenant: "acme", Email: "new@example.com"})
	if err != nil {
		log.Fatal(err)
	}

	invite, err := invites.Consume(ctx, secret)
	fmt.Println(invite.Email, err)
	_, err = invites.Consume(ctx, secret)
	fmt.Println(errors.Is(err, token.ErrInvalid))
	// Output:
	// new@example.com <nil>
	// true
}
