package rediscache

import (
	"context"

	"github.com/redis/go-redis/v9"

	"github.com/freshet-go/freshet/internal/deadline"
	"github.com/freshet-go/freshet/internal/stack"
)

// batchSize is the number of items at which a batch takes no more calls.
const batchSize = 512

// interruptibly returns when f does or ctx ends. Once go-redis is waiting for a
// reply it ignores cancellation, and by default deadlines too.
func interruptibly[T any](ctx context.Context, f func() (T, error)) (T, error) {
	var zero T
	if err := ctx.Err(); err != nil {
		return zero, err
	}
	var (
		value T
		err   error
		done  = make(chan struct{})
	)
	go func() {
		defer close(done)
		stack.Grow()
		value, err = f()
	}()
	if err := deadline.Wait(ctx, done); err != nil {
		return zero, err
	}
	return value, err
}

// pipeline sends the commands together. Each holds its own result.
func (b *Backend) pipeline(ctx context.Context, n int, command func(i int) *redis.Cmd) []*redis.Cmd {
	pipe := b.client.Pipeline()
	cmds := make([]*redis.Cmd, n)
	for i := range cmds {
		cmds[i] = command(i)
		_ = pipe.Process(ctx, cmds[i]) // only queues
	}
	if _, err := pipe.Exec(ctx); err != nil {
		for _, cmd := range cmds {
			if cmd.Err() == nil && cmd.Val() == nil {
				cmd.SetErr(err) // it was never sent
			}
		}
	}
	return cmds
}
