package corefx

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
)

// ErrSkipped is wrapped by the error of a task that was cancelled or never began,
// because another failed or the application stopped.
var ErrSkipped = errors.New("corefx: the task was skipped")

// A Startup runs the tasks that modules registered with [Warmup]. Whatever injects
// it starts after those that are not deferred. It is safe for concurrent use.
type Startup struct {
	tasks      []Task // in the order of the report
	blocking   int    // how many of them, from the first, hold up the start
	logger     *slog.Logger
	shutdowner fx.Shutdowner

	finished chan struct{} // closed when every task is done
	finish   func()

	mu     sync.Mutex
	report []TaskReport
}

// A TaskReport says how one [Task] went.
type TaskReport struct {
	Name     string
	Priority int
	Deferred bool
	// Done is false while the task waits or runs.
	Done bool
	// Took is how long it ran.
	Took time.Duration
	// Err is why it failed, or nil.
	Err error
}

type startupParams struct {
	fx.In

	Parts      []part `group:"freshet.parts"`
	Tasks      []Task `group:"freshet.tasks"`
	Hub        *core.Hub
	Lifecycle  fx.Lifecycle
	Shutdowner fx.Shutdowner
}

func newStartup(p startupParams) (*Startup, error) {
	if err := checkTasks(p.Tasks); err != nil {
		return nil, err
	}
	slices.SortFunc(p.Tasks, func(a, b Task) int { return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.Name, b.Name)) })
	blocking := slices.DeleteFunc(slices.Clone(p.Tasks), func(t Task) bool { return t.Deferred })
	deferred := slices.DeleteFunc(p.Tasks, func(t Task) bool { return !t.Deferred })

	s := &Startup{
		tasks: slices.Concat(blocking, deferred), blocking: len(blocking),
		logger: p.Hub.Config().Logger, shutdowner: p.Shutdowner, finished: make(chan struct{}),
	}
	s.finish = sync.OnceFunc(s.skipRest)
	for _, task := range s.tasks {
		s.report = append(s.report, TaskReport{Name: task.Name, Priority: task.Priority, Deferred: task.Deferred})
	}
	p.Lifecycle.Append(fx.StartStopHook(s.start, s.finish))
	return s, nil
}

// Report describes every task, in the order in which they run: by priority and then
// name, with the deferred ones last.
func (s *Startup) Report() []TaskReport {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.report)
}

// Wait returns nil once every task is done, deferred ones too and whether or not
// they failed, or the context's error if that ends first.
func (s *Startup) Wait(ctx context.Context) error {
	select {
	case <-s.finished:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *Startup) start(ctx context.Context) error {
	err := s.runGroups(ctx, 0, s.blocking)
	if err != nil {
		s.finish()
	}
	return err
}

// appendDeferred adds the hooks that run and cancel the deferred tasks.
func (s *Startup) appendDeferred(lc fx.Lifecycle) {
	ctx, stop := context.WithCancelCause(context.Background())
	run := func() {
		defer s.finish()
		if err := s.runGroups(ctx, s.blocking, len(s.tasks)); err != nil && ctx.Err() == nil {
			err = errors.Join(err, s.shutdowner.Shutdown(fx.ExitCode(1)))
			s.logger.Error("freshet: shutting down, since a deferred task failed", "error", err)
		}
	}
	lc.Append(fx.StartStopHook(func() { go run() }, func(ctx context.Context) error {
		stop(fmt.Errorf("%w: the application stopped", ErrSkipped))
		return s.Wait(ctx)
	}))
}

// runGroups runs tasks[from:to], a priority at a time, until one that is not
// optional fails.
func (s *Startup) runGroups(ctx context.Context, from, to int) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	failures := make([]error, to)
	for next := from; next < to && ctx.Err() == nil; {
		var group sync.WaitGroup
		for priority := s.tasks[next].Priority; next < to && s.tasks[next].Priority == priority; next++ {
			i, task := next, s.tasks[next]
			group.Go(func() {
				if err := s.runTask(ctx, i); err != nil && !task.Optional && !errors.Is(err, ErrSkipped) {
					failures[i] = fmt.Errorf("corefx: warm-up task %q: %w", task.Name, err)
					cancel(fmt.Errorf("%w: task %q failed", ErrSkipped, task.Name))
				}
			})
		}
		group.Wait()
	}
	return cmp.Or(errors.Join(failures...), ctx.Err())
}

func (s *Startup) runTask(ctx context.Context, i int) error {
	task, began := s.tasks[i], time.Now()
	err := task.run(ctx)
	took := time.Since(began)

	s.mu.Lock()
	s.report[i].Done, s.report[i].Took, s.report[i].Err = true, took, err
	s.mu.Unlock()
	if err != nil && !errors.Is(err, ErrSkipped) {
		s.logger.Warn("freshet: a warm-up task failed", "task", task.Name, "took", took, "error", err)
	} else {
		s.logger.Debug("freshet: a warm-up task ended", "task", task.Name, "took", took, "error", err)
	}
	return err
}

// skipRest ends the start-up, and with it the tasks that have not begun.
func (s *Startup) skipRest() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range s.report {
		if !s.report[i].Done {
			s.report[i].Done, s.report[i].Err = true, ErrSkipped
		}
	}
	close(s.finished)
}
