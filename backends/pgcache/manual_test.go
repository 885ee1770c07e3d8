package pgcache_test

import (
	"strings"
	"testing"

	"github.com/freshet-go/freshet/internal/manual"
)

func TestTheManualsSQLCachesAnAlbum(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, "create table album (id int, title text)", "insert into album values (1, 'Blue Train')")
	psql(t, db.url, strings.NewReader(manual.Blocks(t, "docs/postgres.md", "sql", 1)[0]))
	equal(t, "the stored response", db.ask("select response::text from freshet.responses where tenant = 'acme'"), `{"id":1,"title":"Blue Train"}`)
}
