package tour

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
)

func (t *tour) rawSQL(ctx context.Context) (string, error) {
	for _, i := range []*instance{t.a, t.b} {
		if _, _, err := i.Catalog.Album(core.Strict(ctx), t.album.ID); err != nil {
			return "", err
		}
	}
	title := t.newTitle("Bootleg")
	if _, err := t.db.Change(ctx, "update album set title = $1 where tenant = $2 and id = $3", title, shop, t.album.ID); err != nil {
		return "", err
	}
	committed := time.Now()
	_, errA := t.a.awaitTitle(ctx, t.album.ID, title, committed)
	took, errB := t.b.awaitTitle(ctx, t.album.ID, title, committed)
	return fmt.Sprintf("a plain UPDATE, with no call to the cache, reached A and B within %v", brief(took)), errors.Join(errA, errB)
}

func (t *tour) history(ctx context.Context) (string, error) {
	timeline := t.b.History.Of(t.album.ID)
	now, revision, err := timeline.Get(ctx, pgcache.AsOf{})
	if err != nil {
		return "", err
	}
	// Since its first load the album has been retitled three times: through the
	// service, by a mutation, and in SQL.
	then, earlier, err := timeline.Get(ctx, pgcache.AtVersion(revision.Version-3))
	return fmt.Sprintf("at version %d it is %q; as of version %d it was %q", revision.Version, now.Title, earlier.Version, then.Title),
		errors.Join(err, expect("the latest title", now.Title, t.newTitle("Bootleg")), expect("the earlier title", then.Title, t.album.Title))
}
