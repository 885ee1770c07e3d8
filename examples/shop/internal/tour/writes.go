package tour

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/examples/shop/internal/staff"
	"github.com/freshet-go/freshet/examples/shop/internal/web"
)

func (t *tour) write(ctx context.Context) (string, error) {
	// B holds both shops' albums before A writes.
	_, _, ours := t.b.Catalog.Album(core.Strict(ctx), t.album.ID)
	_, _, theirs := t.b.Catalog.Album(core.Strict(as(ctx, otherShop, "")), t.other.ID)
	if err := errors.Join(ours, theirs); err != nil {
		return "", err
	}
	title := t.newTitle("Deluxe")
	if err := t.a.Catalog.Retitle(ctx, t.album.ID, title); err != nil {
		return "", err
	}
	recorded := time.Now()
	own, _, err := t.a.Catalog.Album(ctx, t.album.ID)
	if err != nil {
		return "", err
	}
	took, err := t.b.awaitTitle(ctx, t.album.ID, title, recorded)
	return fmt.Sprintf("A retitled it; B showed the new title %v later (the bound is %v)", brief(took), t.b.Hub.Config().MaxStaleness),
		errors.Join(err, expect("the title on A", own.Title, title))
}

func (t *tour) otherTenant(ctx context.Context) (string, error) {
	album, info, err := t.b.Catalog.Album(core.Strict(as(ctx, otherShop, "")), t.other.ID)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%s's album %d is untouched, and still in B's memory", otherShop, album.ID),
		errors.Join(expect("the album", album.Summary, t.other), expect("the source", info.Source, core.FromLocal))
}

func (t *tour) invitation(ctx context.Context) (string, error) {
	recruit := as(ctx, shop, t.newUser())
	mayEdit := func() bool { return t.a.Staff.Require(recruit, staff.EditCatalog) == nil }
	before := mayEdit()

	secret, err := t.a.Staff.Invite(ctx)
	if err != nil {
		return "", err
	}
	if err := t.b.Staff.Join(recruit, secret); err != nil {
		return "", err
	}
	joined, again := mayEdit(), t.a.Staff.Join(recruit, secret)
	if err := t.b.Staff.Remove(ctx, t.newUser()); err != nil {
		return "", err
	}
	return "a token from A worked once, on B; A saw the clerk's rights come and go", errors.Join(
		expect("may edit before, while and after being a clerk", [3]bool{before, joined, mayEdit()}, [3]bool{false, true, false}),
		expect("the token's second use is refused", errors.Is(again, web.ErrForbidden), true))
}
