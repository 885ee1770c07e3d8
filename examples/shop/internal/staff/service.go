package staff

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"slices"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/accessor"
	"github.com/freshet-go/freshet/core/event"
	"github.com/freshet-go/freshet/core/token"
	"github.com/freshet-go/freshet/examples/shop/internal/database"
	"github.com/freshet-go/freshet/examples/shop/internal/tenant"
	"github.com/freshet-go/freshet/examples/shop/internal/web"
)

var (
	//go:embed sql/add.sql
	addSQL string
	//go:embed sql/remove.sql
	removeSQL string
)

// A Service manages staff. Each call is for the tenant and user in its context.
type Service struct {
	db          *database.DB
	teams       *accessor.Reader[Team]
	grants      grants
	invitations invitations
	changed     *event.Event[teamChanged]
}

func newService(db *database.DB, teams *accessor.Reader[Team], g grants, i invitations, changed *event.Event[teamChanged]) *Service {
	return &Service{db, teams, g, i, changed}
}

// Team returns the shop's members.
func (s *Service) Team(ctx context.Context) (Team, error) { return s.teams.Get(ctx) }

// Require refuses a user who lacks the permission. It reads strictly, so a user who
// was just removed on another instance is refused at once.
func (s *Service) Require(ctx context.Context, p Permission) error {
	granted, err := s.grants.Get(core.Strict(ctx))
	if err != nil && !errors.Is(err, core.ErrNoScope) {
		return err
	}
	if !slices.Contains(granted, p) {
		return fmt.Errorf("%w: you may not %s", web.ErrForbidden, p)
	}
	return nil
}

// An invitation lets one user become a clerk.
type invitation struct{ Tenant string }

// Invite returns a secret with which one user can [Service.Join] within ten minutes.
func (s *Service) Invite(ctx context.Context) (string, error) {
	if err := s.Require(ctx, ManageStaff); err != nil {
		return "", err
	}
	return s.invitations.Issue(ctx, invitation{tenant.ID(ctx)})
}

// Join spends an invitation, and makes the user a clerk unless they are a member.
func (s *Service) Join(ctx context.Context, secret string) error {
	scope := core.ScopeOf(ctx)
	if scope.User == "" {
		return fmt.Errorf("%w: say who is joining", web.ErrForbidden)
	}
	invited, err := s.invitations.Consume(ctx, secret)
	if errors.Is(err, token.ErrInvalid) || err == nil && invited.Tenant != scope.Tenant {
		return fmt.Errorf("%w: %w", web.ErrForbidden, token.ErrInvalid)
	} else if err != nil {
		return err
	}
	if _, err := s.db.Change(ctx, addSQL, scope.Tenant, scope.User, string(Clerk)); err != nil {
		return err
	}
	return s.changed.Emit(ctx, teamChanged{})
}

// Remove dismisses a clerk.
func (s *Service) Remove(ctx context.Context, user string) error {
	if err := errors.Join(s.Require(ctx, ManageStaff), web.CheckText("user", user)); err != nil {
		return err
	}
	if found, err := s.db.Change(ctx, removeSQL, tenant.ID(ctx), user); err != nil {
		return err
	} else if !found {
		return fmt.Errorf("no such clerk: %w", core.ErrNotFound)
	}
	return s.changed.Emit(ctx, teamChanged{})
}
