// Package deadline bounds calls that are too short to pay for a timer each.
package deadline

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// timers is how many timers a Source starts in one timeout, at most.
const timers = 256

// A Source makes contexts that time out. Those made close together share a timer,
// so one may end early by a 256th of the timeout.
type Source struct {
	timeout time.Duration
	latest  atomic.Pointer[alarm]
}

// An alarm closes rung at its time.
type alarm struct {
	at   time.Time
	rung chan struct{}
}

// NewSource returns a Source of contexts that end after timeout.
func NewSource(timeout time.Duration) *Source { return &Source{timeout: timeout} }

// Start is [context.WithTimeout]. The caller must release the context.
func (s *Source) Start(parent context.Context) *Context {
	a := s.latest.Load()
	if a == nil || time.Until(a.at) < s.timeout-s.timeout/timers {
		rung := make(chan struct{})
		a = &alarm{time.Now().Add(s.timeout), rung}
		time.AfterFunc(s.timeout, func() { close(rung) })
		s.latest.Store(a)
	}
	return &Context{parent: parent, alarm: a}
}

// A Context ends with its parent, at its deadline, or when it is released. Only
// when someone asks for its channel, which [Wait] does not, does it make a
// standard context and stand for that.
type Context struct {
	parent context.Context
	alarm  *alarm

	mu       sync.Mutex
	standard context.Context
	cancel   context.CancelFunc
	released bool
}

// Release cancels the context.
func (c *Context) Release() {
	c.mu.Lock()
	c.released = true
	cancel := c.cancel
	c.mu.Unlock()
	if cancel != nil {
		cancel()
	}
}

// Deadline implements [context.Context].
func (c *Context) Deadline() (time.Time, bool) {
	if at, ok := c.parent.Deadline(); ok && at.Before(c.alarm.at) {
		return at, true
	}
	return c.alarm.at, true
}

// Done implements [context.Context].
func (c *Context) Done() <-chan struct{} { return c.current(true).Done() }

// Err implements [context.Context].
func (c *Context) Err() error {
	select {
	case <-c.alarm.rung:
	default:
		if c.current(false).Err() == nil {
			return nil
		}
	}
	return c.current(true).Err()
}

// Value implements [context.Context].
func (c *Context) Value(key any) any { return c.current(false).Value(key) }

// String keeps a printed context's fields from being read without their lock.
func (c *Context) String() string { return fmt.Sprintf("a context that ends by %v", c.alarm.at) }

// current returns the standard context, or the parent if there is no need of one.
func (c *Context) current(need bool) context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.standard != nil {
		return c.standard
	}
	if !need && !c.released {
		return c.parent
	}
	if c.standard, c.cancel = context.WithDeadline(c.parent, c.alarm.at); c.released {
		c.cancel()
	}
	return c.standard
}

// Wait returns nil once done is closed, or the error of ctx once that ends. It
// must return before ctx is released.
func Wait(ctx context.Context, done <-chan struct{}) error {
	var ended, rung <-chan struct{}
	if c, ok := ctx.(*Context); ok {
		ended, rung = c.parent.Done(), c.alarm.rung
	} else {
		ended = ctx.Done()
	}
	select {
	case <-done:
		return nil
	case <-ended:
	case <-rung:
	}
	<-ctx.Done()
	return ctx.Err()
}
