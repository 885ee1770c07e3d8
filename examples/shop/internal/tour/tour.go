// Package tour shows the cache at work on two instances of the shop. Each step
// measures what it reports, and fails if that is not what freshet promises.
package tour

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/examples/shop/internal/catalog"
	"github.com/freshet-go/freshet/examples/shop/internal/database"
	"github.com/freshet-go/freshet/examples/shop/internal/service"
)

// The tour works in one shop, and checks that the other notices nothing.
const (
	shop      = "acme"
	otherShop = "globex"
)

type tour struct {
	db   *database.DB
	a, b *instance
	// mark sets apart the names and titles that this run makes up.
	mark string
	// album is the one that the tour reads and edits, as it was at first, and spare is
	// another. other is the first album in the other shop.
	album, spare, other catalog.Summary
}

// A step's context is scoped to the shop's owner. It returns what it measured.
type step struct {
	name string
	run  func(ctx context.Context) (string, error)
}

func (t *tour) steps() []step {
	steps := []step{
		{"warm-up", t.warmUp},
		{"miss", t.miss},
		{"hit", t.hit},
		{"stampede", t.stampede},
		{"write", t.write},
		{"other tenant", t.otherTenant},
		{"invitation", t.invitation},
		{"report", t.report},
		{"graphql", t.graphQL},
	}
	if t.db.Pool != nil {
		steps = append(steps, step{"raw SQL", t.rawSQL}, step{"history", t.history})
	}
	return steps
}

// Run starts two instances, prints a line for each step, puts back the rows that it
// changed, and stops them.
func Run(ctx context.Context, out io.Writer, db *database.DB, backends service.Backends) error {
	return db.Exclusively(ctx, func() (err error) {
		t := &tour{db: db, mark: rand.Text()[:6]}
		for _, i := range []**instance{&t.a, &t.b} {
			if *i, err = startInstance(ctx, backends); err != nil {
				return err
			}
			defer func() { err = errors.Join(err, (*i).stop(ctx)) }()
		}
		fmt.Fprintf(out, "A music shop on two instances, A and B: %s.\n\n", backends.Summary)
		return t.walk(as(ctx, shop, "owner"), out)
	})
}

func (t *tour) walk(ctx context.Context, out io.Writer) (err error) {
	if err := t.prepare(ctx); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.restore(context.WithoutCancel(ctx))) }()
	steps := t.steps()
	for _, s := range steps {
		report, err := s.run(ctx)
		if err != nil {
			fmt.Fprintf(out, "  FAIL  %s\n", s.name)
			return fmt.Errorf("the step %q: %w", s.name, err)
		}
		fmt.Fprintf(out, "  ok    %-13s %s\n", s.name, report)
	}
	fmt.Fprintf(out, "\nAll %d steps passed.\n", len(steps))
	return nil
}

// prepare picks the albums, and makes stale what an earlier run left in the store.
func (t *tour) prepare(ctx context.Context) error {
	ours, err := t.a.Catalog.Listing(core.Bypass(ctx))
	if err != nil {
		return err
	}
	theirs, err := t.a.Catalog.Listing(core.Bypass(as(ctx, otherShop, "")))
	if err != nil {
		return err
	}
	if len(ours) < 2 || len(theirs) == 0 {
		return errors.New("the tour needs a stock of at least two albums")
	}
	t.album, t.spare, t.other = ours[0], ours[1], theirs[0]
	return t.a.Hub.InvalidateCache(ctx, "album")
}

func (t *tour) restore(ctx context.Context) error {
	_, sale := t.db.Change(ctx, "delete from sale where country = $1", t.newCountry())
	_, member := t.db.Change(ctx, "delete from member where id = $1", t.newUser())
	return errors.Join(sale, member, t.a.Catalog.Retitle(ctx, t.album.ID, t.album.Title), t.a.Hub.InvalidateTenant(ctx, shop, "member"))
}

func (t *tour) newTitle(edition string) string { return edition + " Edition " + t.mark }
func (t *tour) newCountry() string             { return "Atlantis " + t.mark }
func (t *tour) newUser() string                { return "recruit-" + t.mark }

func as(ctx context.Context, tenant, user string) context.Context {
	return core.WithScope(ctx, core.Scope{Tenant: tenant, User: user})
}

// expect reports a measurement that is not what was promised.
func expect[T comparable](what string, got, want T) error {
	if got != want {
		return fmt.Errorf("%s: got %v, want %v", what, got, want)
	}
	return nil
}

// brief keeps three significant digits.
func brief(d time.Duration) time.Duration {
	unit := time.Duration(1)
	for d/unit >= 1000 {
		unit *= 10
	}
	return d.Round(unit)
}
