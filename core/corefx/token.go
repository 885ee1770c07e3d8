package corefx

import (
	"cmp"
	"fmt"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/token"
)

// Tokens provides an issuer of one-time tokens as T, a type that only embeds a
// *[token.Issuer]. An empty opts.Namespace means the hub's.
//
// Tokens are kept in the hub's Store or, if that cannot hold them, in its Log. A hub
// that shares nothing with other processes keeps them in memory; any other fails to
// start. To choose the place yourself, decorate [core.TokenStore].
func Tokens[T ~struct{ *token.Issuer[P] }, P any](purpose string, opts token.Options) fx.Option {
	return eager[T](func(store core.TokenStore, hub *core.Hub) (T, error) {
		opts := opts
		opts.Namespace = cmp.Or(opts.Namespace, hub.Config().Namespace)
		issuer, err := token.New[P](store, purpose, opts)
		return T{issuer}, err
	})
}

func newTokenStore(hub *core.Hub) (core.TokenStore, error) {
	cfg := hub.Config()
	if store, ok := cfg.Store.(core.TokenStore); ok {
		return store, nil
	}
	if store, ok := cfg.Log.(core.TokenStore); ok {
		return store, nil
	}
	if _, inProcess := cfg.Log.(*core.MemoryLog); cfg.Store == nil && (inProcess || cfg.Log == nil) {
		return token.NewMemoryStore(token.MemoryOptions{})
	}
	return nil, fmt.Errorf("corefx: neither the Store (%T) nor the Log (%T) can hold tokens, and other processes would not "+
		"find them in memory; use Redis or Postgres, or decorate core.TokenStore", cfg.Store, cfg.Log)
}
