package rediscache

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
)

// Lock implements [core.Locker]. A restart, failover or eviction may free a lock
// early, which costs a second load and nothing else.
func (b *Backend) Lock(ctx context.Context, keys []string, owner string, ttl time.Duration) ([]bool, error) {
	taken, err := b.eachLock(ctx, keys, func(key string) *redis.Cmd {
		return redis.NewCmd(ctx, "set", key, owner, "px", milliseconds(ttl), "nx")
	})
	return taken, failed("taking locks", err)
}

// Unlock implements [core.Locker].
func (b *Backend) Unlock(ctx context.Context, keys []string, owner string) error {
	_, err := b.eachLock(ctx, keys, func(key string) *redis.Cmd {
		return redis.NewCmd(ctx, "eval", unlockLua, 1, key, owner)
	})
	return failed("releasing locks", err)
}

// eachLock runs a command on each lock, and reports which had a reply other
// than nil.
func (b *Backend) eachLock(ctx context.Context, keys []string, command func(key string) *redis.Cmd) ([]bool, error) {
	locks := make([]string, len(keys))
	for i, key := range keys {
		locks[i] = b.key(lockSpace, key)
	}
	return interruptibly(ctx, func() ([]bool, error) {
		replied := make([]bool, len(locks))
		for i, cmd := range b.pipeline(ctx, len(locks), func(i int) *redis.Cmd { return command(locks[i]) }) {
			err := cmd.Err()
			if err != nil && !errors.Is(err, redis.Nil) {
				return nil, err
			}
			replied[i] = err == nil
		}
		return replied, nil
	})
}
