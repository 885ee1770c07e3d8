package token_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/token"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func memory() *token.MemoryStore { return must(token.NewMemoryStore(token.MemoryOptions{})) }

func expectInvalid[T any](t *testing.T, issuer *token.Issuer[T], secret string) {
	t.Helper()
	if got, err := issuer.Consume(t.Context(), secret); !errors.Is(err, token.ErrInvalid) {
		t.Errorf("Consume(%.50q) returned %v, %v", secret, got, err)
	}
}

func expectPayload[T comparable](t *testing.T, issuer *token.Issuer[T], secret string, want T) {
	t.Helper()
	if got, err := issuer.Consume(t.Context(), secret); err != nil || got != want {
		t.Errorf("Consume returned %v, %v; want %v", got, err, want)
	}
}

func TestTokenLastsTenMinutesByDefault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := must(token.New[int](memory(), "login", token.Options{}))
		long := must(issuer.IssueFor(t.Context(), 2, time.Hour))
		early, late := must(issuer.Issue(t.Context(), 0)), must(issuer.Issue(t.Context(), 1))
		time.Sleep(10*time.Minute - 1)
		expectPayload(t, issuer, early, 0)
		time.Sleep(time.Nanosecond)
		expectInvalid(t, issuer, late)
		expectPayload(t, issuer, long, 2)
	})
}

func TestWrongIssuerOrTextSpendsNothing(t *testing.T) {
	store := memory()
	issuer := must(token.New[int](store, "login", token.Options{}))
	secret := must(issuer.Issue(t.Context(), 7))
	expectInvalid(t, must(token.New[int](store, "reset", token.Options{})), secret)
	expectInvalid(t, must(token.New[int](store, "login", token.Options{Namespace: "other"})), secret)
	expectInvalid(t, must(token.New[uint](store, "login", token.Options{})), secret)
	for _, text := range []string{"", secret[1:], secret + "=", strings.ToUpper(secret), strings.Repeat("\x00", len(secret))} {
		expectInvalid(t, issuer, text)
	}
	expectPayload(t, issuer, secret, 7)
}

type recorder struct {
	core.TokenStore
	last core.Record
}

func (r *recorder) PutToken(ctx context.Context, token core.Record) error {
	r.last = token
	return r.TokenStore.PutToken(ctx, token)
}

func TestStoreNeverSeesTheToken(t *testing.T) {
	store := &recorder{TokenStore: memory()}
	issuer := must(token.New[struct{}](store, "login", token.Options{}))
	secret := must(issuer.Issue(t.Context(), struct{}{}))
	if strings.Contains(store.last.Key+string(store.last.Value), secret[:12]) {
		t.Errorf("token %s is in %+v", secret, store.last)
	}
	expectPayload(t, issuer, secret, struct{}{})
}

func TestFullMemoryStoreRefusesAndKeepsWhatItHas(t *testing.T) {
	for _, opts := range []token.MemoryOptions{{MaxTokens: 2}, {MaxBytes: 8}} {
		synctest.Test(t, func(t *testing.T) {
			issuer := must(token.New[string](must(token.NewMemoryStore(opts)), "login", token.Options{}))
			kept := must(issuer.Issue(t.Context(), "one"))
			must(issuer.IssueFor(t.Context(), "two", time.Second))
			if secret, err := issuer.Issue(t.Context(), "six"); !errors.Is(err, token.ErrFull) || secret != "" {
				t.Errorf("%+v: got %q, %v", opts, secret, err)
			}
			time.Sleep(time.Second)
			later := must(issuer.Issue(t.Context(), "ten"))
			expectPayload(t, issuer, kept, "one")
			expectPayload(t, issuer, later, "ten")
		})
	}
}

func TestBadInputIsNamed(t *testing.T) {
	expect := func(want string) func(any, error) {
		return func(_ any, err error) {
			t.Helper()
			if err == nil || !strings.HasPrefix(err.Error(), "token: ") || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want an error about %q", err, want)
			}
		}
	}
	expect("store")(token.New[int](nil, "login", token.Options{}))
	expect("purpose")(token.New[int](memory(), "", token.Options{}))
	expect("TTL")(token.New[int](memory(), "login", token.Options{TTL: -1}))
	expect("chan")(token.New[chan int](memory(), "login", token.Options{}))
	expect("MaxTokens")(token.NewMemoryStore(token.MemoryOptions{MaxTokens: -1}))
	issuer := must(token.New[[]byte](memory(), "login", token.Options{}))
	expect("limit")(issuer.Issue(t.Context(), make([]byte, 64<<10)))
	expect("lifetime")(issuer.IssueFor(t.Context(), nil, 0))
}
