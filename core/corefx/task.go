package corefx

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"go.uber.org/fx"
)

const defaultTaskTimeout = 10 * time.Second

// A Task is work to do at start, such as filling a cache. Name and Run are required.
type Task struct {
	// Name is unique in the application.
	Name string
	// Run does the work. Its context carries no scope.
	Run func(ctx context.Context) error
	// Priority groups tasks. Groups run one after another, lowest number first, and
	// the tasks of a group run concurrently.
	Priority int
	// Timeout fails the task, even if Run ignores its context. The default is ten
	// seconds. All tasks that are not deferred must also fit in fx.StartTimeout.
	Timeout time.Duration
	// Optional makes a failure only logged. Otherwise it cancels the task's group,
	// skips the later ones, and fails the start; or, in a deferred task, shuts the
	// application down with exit code 1.
	Optional bool
	// Deferred tasks do not hold up the start. They run in the background once every
	// module has started, in priority groups of their own, until the application stops.
	Deferred bool
}

// Warmup registers a task. newTask is an fx constructor that returns the [Task] and
// optionally an error.
func Warmup(newTask any) fx.Option {
	if err := checkConstructor[Task]("Warmup", newTask); err != nil {
		return fx.Error(err)
	}
	return fx.Options(fx.Provide(fx.Annotate(newTask, fx.ResultTags(`group:"freshet.tasks"`))), needsModule("Warmup"))
}

func checkTasks(tasks []Task) error {
	seen := map[string]bool{}
	for _, task := range tasks {
		switch {
		case task.Name == "":
			return errors.New("corefx: a warm-up task has no Name")
		case seen[task.Name]:
			return fmt.Errorf("corefx: two warm-up tasks are named %q", task.Name)
		case task.Run == nil:
			return fmt.Errorf("corefx: warm-up task %q has no Run", task.Name)
		case task.Timeout < 0:
			return fmt.Errorf("corefx: warm-up task %q has a negative Timeout", task.Name)
		}
		seen[task.Name] = true
	}
	return nil
}

// run returns when Run does, or else when its time is up or ctx ends.
func (t Task) run(ctx context.Context) error {
	timeout := cmp.Or(t.Timeout, defaultTaskTimeout)
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("its Timeout of %v passed: %w", timeout, context.DeadlineExceeded))
	defer cancel()

	done := make(chan error, 1)
	go func() {
		err := errors.New("it called runtime.Goexit")
		defer func() {
			if r := recover(); r != nil {
				err = fmt.Errorf("panic: %v\n%s", r, debug.Stack())
			}
			done <- err
		}()
		err = t.Run(ctx)
	}()
	select {
	case err := <-done:
		if ctx.Err() == nil || !errors.Is(err, ctx.Err()) {
			return err
		}
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}
