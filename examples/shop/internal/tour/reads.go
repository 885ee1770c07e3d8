package tour

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/freshet-go/freshet/core"
)

func (t *tour) warmUp(ctx context.Context) (string, error) {
	err := errors.Join(t.a.Startup.Wait(ctx), t.b.Startup.Wait(ctx))
	var tasks []string
	for _, task := range t.a.Startup.Report() {
		tasks, err = append(tasks, fmt.Sprint(task.Name, " in ", brief(task.Took))), errors.Join(err, task.Err)
	}
	return "A ran its tasks: " + strings.Join(tasks, ", "), err
}

func (t *tour) miss(ctx context.Context) (string, error) {
	queries, began := t.db.Queries(), time.Now()
	album, info, err := t.a.Catalog.Album(ctx, t.album.ID)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("A loaded %q with 1 query in %v", album.Title, brief(time.Since(began))), errors.Join(
		expect("the album", album.Summary, t.album),
		expect("the source", info.Source, core.FromProvider),
		expect("queries", t.db.Queries()-queries, 1))
}

func (t *tour) hit(ctx context.Context) (string, error) {
	const reads = 10_000
	queries, began := t.db.Queries(), time.Now()
	for range reads {
		album, info, err := t.a.Catalog.Album(ctx, t.album.ID)
		if err != nil || info.Source != core.FromLocal || album.Summary != t.album {
			return "", errors.Join(err, expect("the source", info.Source, core.FromLocal), expect("the album", album.Summary, t.album))
		}
	}
	return fmt.Sprintf("A read it %d times from memory, %v each, with no query", reads, brief(time.Since(began)/reads)),
		expect("queries", t.db.Queries()-queries, 0)
}

func (t *tour) stampede(ctx context.Context) (string, error) {
	errs, gate := make([]error, 100), make(chan struct{})
	var readers sync.WaitGroup
	for i := range errs {
		readers.Go(func() {
			<-gate
			album, _, err := t.a.Catalog.Album(ctx, t.spare.ID)
			errs[i] = cmp.Or(err, expect("the album", album.Summary, t.spare))
		})
	}
	queries, began := t.db.Queries(), time.Now()
	close(gate)
	readers.Wait()
	return fmt.Sprintf("%d concurrent misses made 1 query, in %v", len(errs), brief(time.Since(began))),
		cmp.Or(cmp.Or(errs...), expect("queries", t.db.Queries()-queries, 1))
}
