package rediscache

import (
	"context"

	"github.com/redis/go-redis/v9"

	"github.com/freshet-go/freshet/internal/coalesce"
)

const (
	// lanes is how many batches of one kind are on the wire at once. A second
	// halves their size, and Redis would serve them one after the other anyway.
	lanes = 1
	// batchSize is the number of items at which a batch takes no more calls.
	batchSize = 512
)

// share lets concurrent calls share round trips. A batch that all its callers
// have left gives up its lane, so a silent connection holds up no later call.
func share[Q, A any](send func(context.Context, []Q) ([]A, error)) *coalesce.Queue[Q, A] {
	return coalesce.New(lanes, batchSize, func(ctx context.Context, questions []Q) ([]A, error) {
		return interruptibly(ctx, func() ([]A, error) { return send(ctx, questions) })
	})
}

// interruptibly returns when f does or ctx ends. Once go-redis is waiting for a
// reply it ignores cancellation, and by default deadlines too.
func interruptibly[T any](ctx context.Context, f func() (T, error)) (T, error) {
	var zero T
	if err := ctx.Err(); err != nil {
		return zero, err
	}
	if ctx.Done() == nil {
		return f()
	}
	var (
		value T
		err   error
		done  = make(chan struct{})
	)
	go func() {
		defer close(done)
		value, err = f()
	}()
	select {
	case <-done:
		return value, err
	case <-ctx.Done():
		return zero, ctx.Err()
	}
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
