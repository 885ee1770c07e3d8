package rediscache

import (
	"context"
	"errors"

	"github.com/redis/go-redis/v9"

	"github.com/freshet-go/freshet/core"
)

// PutToken implements [core.TokenStore]. The token is bound to the server that
// holds it, and is void after a restart, a failover or a move of its slot: any
// of those could bring back a token that was taken.
func (b *Backend) PutToken(ctx context.Context, token core.Record) error {
	_, err := b.evalOnce(ctx, putTokenLua, token.Key, token.Value, milliseconds(token.TTL))
	return failed("storing a token", err)
}

// TakeToken implements [core.TokenStore].
func (b *Backend) TakeToken(ctx context.Context, key string) ([]byte, error) {
	value, err := b.evalOnce(ctx, takeTokenLua, key)
	switch {
	case errors.Is(err, redis.Nil):
		return nil, nil
	case err != nil:
		return nil, failed("taking a token", err)
	}
	return []byte(value), nil
}

// unrepeated is a command that go-redis does not send again when its reply is
// lost. A put's first copy could arrive late and restore a token that was taken
// meanwhile, and a second take would call a good token unknown.
type unrepeated struct{ *redis.Cmd }

func (unrepeated) NoRetry() bool { return true }

func (b *Backend) evalOnce(ctx context.Context, script, key string, args ...any) (string, error) {
	cmd := redis.NewCmd(ctx, append([]any{"eval", script, 1, b.key(tokenSpace, key)}, args...)...)
	return interruptibly(ctx, func() (string, error) {
		if err := b.client.Process(ctx, unrepeated{cmd}); err != nil {
			return "", err
		}
		return cmd.Text()
	})
}
