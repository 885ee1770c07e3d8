package core

import (
	"context"
	"slices"
)

// A process sees its own changes at once. It reads them back from the log, or,
// failing that, assumes them and queues them for the follower to replay.

const (
	// maxPending bounds the changes queued for a log that is down.
	maxPending = 10_000
	// maxAppend is the most tags in one call to Log.Append.
	maxAppend = 1000
)

// append records tags in the log, and returns the last cursor.
func (f *follower) append(ctx context.Context, tags []Tag) (cursor Cursor, err error) {
	for chunk := range slices.Chunk(tags, maxAppend) {
		ctx := f.hub.timeouts.Start(ctx)
		cursor, err = f.hub.log.Append(ctx, chunk)
		ctx.Release()
		if err != nil {
			return "", err
		}
	}
	return cursor, nil
}

// confirm makes this process see tags that the log has just acknowledged. It
// returns a confirmed view that holds them, if there is one. The caller's context
// does not end the wait, since giving up would make every reader distrust the log.
func (f *follower) confirm(tags []Tag) *view {
	if f.private {
		f.catchUp()
		return f.view.Load()
	}
	acknowledged := f.hub.clock.next()
	if f.readAfter(f.hub.ctx, acknowledged) != nil {
		f.assume(tags, false)
	}
	if v := f.view.Load(); v.began.get() > acknowledged {
		return v
	}
	return nil
}

// assume applies changes that were not read back from the log, and queues them
// if the log may lack them. The view that it makes is unconfirmed, so the store
// is not trusted until a later poll has succeeded.
func (f *follower) assume(tags []Tag, queue bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	old := f.view.Load()
	v := newView(old.tick+1, "", old.cursor(), never)
	f.table.record(v, tags, f.hub.clock.wall())
	f.view.Store(v)
	f.floor = max(f.floor, f.hub.clock.next())
	if queue {
		f.pending.add(tags...)
	}
	if !f.hub.closed.Load() {
		f.request()
	}
}

// drain waits until the queued changes are in the log.
func (f *follower) drain(ctx context.Context) error {
	f.mu.Lock()
	queued := len(f.pending.tags) + len(f.replaying)
	f.mu.Unlock()
	if queued == 0 {
		return nil
	}
	return f.readAfter(ctx, f.hub.clock.next())
}

// queued returns the changes that the log has not acknowledged.
func (f *follower) queued() []Tag {
	f.mu.Lock()
	defer f.mu.Unlock()
	return append(f.pending.list(), f.replaying...)
}
