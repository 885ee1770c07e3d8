// Package token issues secrets that can be redeemed once: for password resets,
// invitations, OAuth state and the like.
//
// A token is not a cache entry. It never enters a local tier, which could refuse or
// evict it, and when its store cannot be reached there is no fallback, only an
// error.
package token

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/internal/codec"
)

// ErrInvalid reports a token that was never issued for this purpose, has expired,
// or was already consumed. Which of these it was is not known.
var ErrInvalid = errors.New("token: unknown, expired or already used")

const (
	secretBytes = 32
	maxPayload  = 64 << 10
)

// Options configures an [Issuer]. The zero value is ready to use.
type Options struct {
	// TTL is how long a token lasts. The default is ten minutes.
	TTL time.Duration
	// Namespace keeps apart applications that share a server.
	Namespace string
	// Timeout bounds each call to the store. The default is five seconds.
	Timeout time.Duration
}

// An Issuer issues and consumes tokens that carry a payload of type T. Issuers
// with the same store, namespace, purpose and shape of T accept one another's
// tokens, in any process. It is safe for concurrent use.
type Issuer[T any] struct {
	store core.TokenStore
	codec *codec.Codec[T]
	opts  Options
	// realm is hashed with each secret. Another kind of issuer thus looks under
	// another key, and can neither read nor spend the token.
	realm string
}

// New returns an issuer for one purpose, such as "password-reset". The store is a
// Redis or Postgres backend, or a [MemoryStore] if there is only one process.
func New[T any](store core.TokenStore, purpose string, opts Options) (*Issuer[T], error) {
	switch {
	case store == nil:
		return nil, errors.New("token: the store is nil; pass a shared backend, or a MemoryStore")
	case purpose == "":
		return nil, errors.New(`token: the purpose is empty; say what the tokens are for, such as "password-reset"`)
	case opts.TTL < 0 || opts.Timeout < 0:
		return nil, fmt.Errorf("token: Options has TTL %v and Timeout %v; neither may be negative", opts.TTL, opts.Timeout)
	}
	c, err := codec.For[T]()
	if err != nil {
		return nil, fmt.Errorf("token: the payload of %q cannot be stored: %w", purpose, err)
	}
	opts.TTL = cmp.Or(opts.TTL, 10*time.Minute)
	opts.Timeout = cmp.Or(opts.Timeout, 5*time.Second)
	realm := fmt.Sprintf("v1 %+q %+q %016x ", opts.Namespace, purpose, codec.Fingerprint(reflect.TypeFor[T]()))
	return &Issuer[T]{store: store, codec: c, opts: opts, realm: realm}, nil
}

// Issue stores payload, which may encode to at most 64 KiB, and returns the token
// that redeems it: 256 random bits, as 43 characters that are safe in a URL. The
// store gets only the token's hash.
func (i *Issuer[T]) Issue(ctx context.Context, payload T) (string, error) {
	return i.IssueFor(ctx, payload, i.opts.TTL)
}

// IssueFor is Issue with a lifetime for this token alone.
func (i *Issuer[T]) IssueFor(ctx context.Context, payload T, ttl time.Duration) (string, error) {
	if ttl <= 0 {
		return "", fmt.Errorf("token: the lifetime is %v; make it positive", ttl)
	}
	value, err := i.codec.AppendUpTo(nil, payload, maxPayload)
	if errors.Is(err, codec.ErrTooLarge) {
		return "", fmt.Errorf("token: %w: the limit is %d bytes of payload; store an id in its place", core.ErrTooLarge, maxPayload)
	} else if err != nil {
		return "", fmt.Errorf("token: %w", err)
	}
	secret := make([]byte, secretBytes)
	rand.Read(secret)
	token := base64.RawURLEncoding.EncodeToString(secret)

	ctx, cancel := context.WithTimeout(ctx, i.opts.Timeout)
	defer cancel()
	if err := i.store.PutToken(ctx, core.Record{Key: i.key(token), Value: value, TTL: ttl}); err != nil {
		return "", fmt.Errorf("token: issuing: %w", err)
	}
	return token, nil
}

// Consume spends token and returns its payload. Of all calls with one token, in
// all processes, at most one succeeds; the others get [ErrInvalid]. After any
// other error the token may or may not have been spent.
func (i *Issuer[T]) Consume(ctx context.Context, token string) (payload T, err error) {
	if len(token) != base64.RawURLEncoding.EncodedLen(secretBytes) {
		return payload, ErrInvalid
	}
	ctx, cancel := context.WithTimeout(ctx, i.opts.Timeout)
	defer cancel()
	value, err := i.store.TakeToken(ctx, i.key(token))
	if err != nil {
		return payload, fmt.Errorf("token: consuming: %w", err)
	}
	if value == nil {
		return payload, ErrInvalid
	}
	if payload, err = i.codec.Decode(value); err != nil {
		return payload, fmt.Errorf("token: %w", err)
	}
	return payload, nil
}

func (i *Issuer[T]) key(token string) string {
	sum := sha256.Sum256([]byte(i.realm + token))
	return "freshet/token/" + hex.EncodeToString(sum[:])
}
