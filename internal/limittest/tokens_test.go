package limittest

import (
	"errors"
	"testing"

	"github.com/freshet-go/freshet/core/token"
)

func TestTokens(t *testing.T) {
	issuer := func(opts token.MemoryOptions) *token.Issuer[string] {
		return must(token.New[string](must(token.NewMemoryStore(opts)), "invite", token.Options{TTL: patience * 60}))
	}
	invites := issuer(token.MemoryOptions{})
	refused(t, "a payload", "the limit is 65536", func() error { return errorOf(invites.Issue(t.Context(), huge)) })
	refused(t, "a token", token.ErrInvalid.Error(), func() error { return errorOf(invites.Consume(t.Context(), huge)) })

	for name, opts := range map[string]token.MemoryOptions{"tokens held": {MaxTokens: 100}, "bytes held": {MaxBytes: 100_500}} {
		capped(t, name, func(t *testing.T) {
			invites, issued := issuer(opts), 0
			for range 10_000 {
				if _, err := invites.Issue(t.Context(), huge[:1000]); err == nil {
					issued++
				} else if !errors.Is(err, token.ErrFull) {
					t.Fatal(err)
				}
			}
			if issued != 100 {
				t.Errorf("%d were issued, and 100 fit", issued)
			}
		})
	}
}
