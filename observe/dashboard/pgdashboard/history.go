package pgdashboard

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/observe/dashboard/internal/records"
)

// storedName is a cache's name in a [pgcache.HistoryKey].
func storedName(hub *core.Hub, cache string) string {
	if namespace := hub.Config().Namespace; namespace != "" {
		return namespace + "/" + cache
	}
	return cache
}

func (s source) Keys(ctx context.Context, hub *core.Hub, cache string, limit int) (keys []records.Key, err error) {
	stored, err := s.pg.HistoryKeys(ctx, storedName(hub, cache), pgcache.Period{Limit: limit})
	for _, k := range stored {
		keys = append(keys, records.Key{Cache: cache, Key: asTyped(k.Key), Tenant: asTyped(k.Tenant), User: asTyped(k.User)})
	}
	return keys, err
}

// asTyped undoes the quoting of a string that begins with a quote. Other quoted text
// is a key's JSON, or could not be typed.
func asTyped(stored string) string {
	if text, err := strconv.Unquote(stored); err == nil && strings.HasPrefix(text, `"`) {
		return text
	}
	return stored
}

// spellings returns what history may have stored for text: it quotes some strings,
// and has no spaces in JSON. Which applies depends on a type that is not known here.
func spellings(text string) (all []string) {
	if quoted := strconv.Quote(text); len(quoted) > len(text)+2 {
		all = append(all, quoted)
	}
	all = append(all, text)
	var compact bytes.Buffer
	if strings.IndexAny(text, "{[") == 0 && json.Compact(&compact, []byte(text)) == nil && compact.Len() < len(text) {
		all = append(all, compact.String())
	}
	return all
}

// find returns the timeline of a key, and its latest revisions.
func (s source) find(ctx context.Context, hub *core.Hub, key records.Key, limit int) (t pgcache.Timeline[json.RawMessage], found []pgcache.Revision, err error) {
	for _, tenant := range spellings(key.Tenant) {
		for _, user := range spellings(key.User) {
			for _, text := range spellings(key.Key) {
				t = s.pg.Timeline(pgcache.HistoryKey{Cache: storedName(hub, key.Cache), Tenant: tenant, User: user, Key: text})
				if found, err = t.List(ctx, pgcache.Period{Limit: limit}); err != nil || len(found) > 0 {
					return t, found, err
				}
			}
		}
	}
	return t, nil, nil
}

func (s source) Revisions(ctx context.Context, hub *core.Hub, key records.Key, limit int) (revisions []records.Revision, err error) {
	_, found, err := s.find(ctx, hub, key, limit)
	for _, r := range found {
		revisions = append(revisions, records.Revision(r))
	}
	return revisions, err
}

func (s source) Compare(ctx context.Context, hub *core.Hub, key records.Key, from, to uint64) (value json.RawMessage, differences []records.Difference, err error) {
	timeline, _, err := s.find(ctx, hub, key, 1)
	if err == nil {
		value, _, err = timeline.Get(ctx, pgcache.AtVersion(to))
	}
	var found []pgcache.Difference
	if err == nil && from != 0 {
		found, err = timeline.Diff(ctx, pgcache.AtVersion(from), pgcache.AtVersion(to))
	}
	if errors.Is(err, pgcache.ErrNoRevision) {
		err = fmt.Errorf("%w: %w", core.ErrNotFound, err)
	}
	for _, d := range found {
		differences = append(differences, records.Difference(d))
	}
	return value, differences, err
}
