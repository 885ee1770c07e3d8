package staff

import (
	"net/http"

	"github.com/freshet-go/freshet/examples/shop/internal/tenant"
	"github.com/freshet-go/freshet/examples/shop/internal/web"
)

type secret struct {
	Token string `json:"token"`
}

func routes(router tenant.Router, s *Service) {
	list := func(r *http.Request) ([]Member, error) {
		team, err := s.Team(r.Context())
		if role := r.URL.Query().Get("role"); role != "" {
			return team.WithRole(Role(role)), err
		}
		return team.All(), err
	}
	router.Handle("GET", "/members", web.JSON(list))

	router.Handle("POST", "/invitations", web.JSON(func(r *http.Request) (secret, error) {
		token, err := s.Invite(r.Context())
		return secret{token}, err
	}))

	router.Handle("POST", "/members", web.JSON(func(r *http.Request) ([]Member, error) {
		body, err := web.Body[secret](r)
		if err != nil {
			return nil, err
		}
		if err := s.Join(r.Context(), body.Token); err != nil {
			return nil, err
		}
		return list(r)
	}))

	router.Handle("DELETE", "/members/{user}", web.JSON(func(r *http.Request) ([]Member, error) {
		if err := s.Remove(r.Context(), r.PathValue("user")); err != nil {
			return nil, err
		}
		return list(r)
	}))
}
