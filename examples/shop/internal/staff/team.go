package staff

import "github.com/freshet-go/freshet/core/accessor"

// A Role is a member's job.
type Role string

// The roles.
const (
	Owner Role = "owner"
	Clerk Role = "clerk"
)

// A Permission is something that a role may do.
type Permission string

// The permissions.
const (
	EditCatalog Permission = "edit the catalogue"
	ReadSales   Permission = "read sales"
	ManageStaff Permission = "manage staff"
)

var permissions = map[Role][]Permission{
	Owner: {EditCatalog, ReadSales, ManageStaff},
	Clerk: {EditCatalog},
}

// A Member is a user who works in a shop.
type Member struct {
	ID   string `json:"id"`
	Role Role   `json:"role"`
}

// A Team is one shop's members, indexed by id and by role.
type Team struct {
	accessor.List[string, Member]
	byRole accessor.Index[Role, Member]
}

func newTeam(src accessor.Source[[]Member]) Team {
	list := accessor.NewList(src, func(m Member) string { return m.ID })
	return Team{list, accessor.NewIndex(list, func(m Member) Role { return m.Role })}
}

// WithRole returns the members who have a role.
func (t Team) WithRole(role Role) []Member { return t.byRole.All(role) }
