package graph_test

import (
	"encoding/binary"
	"encoding/json"
	"hash/crc32"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/freshet-go/freshet/strategies/graph"
)

func TestARestoredGraphHasTheDataButNotTheLayers(t *testing.T) {
	from, to := plain(t), plain(t)
	from.write(richQuery, richData)
	check(t, from.Update(from.retitle(7, "retained")))
	must(from.Optimistic(from.retitle(1, "a guess")))
	to.write(`{count}`, `{"count":1}`)
	check(t, to.Restore(from.Save()))
	to.Collect()
	to.want(richQuery, richData)
	to.wantOf(to.fragment(album(7), "title"), `{"title":"retained"}`)
	to.wantMissing(`{count}`, "count")
}

func TestRestoredFieldsKeepTheirExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, graph.Policies{TTL: time.Minute}, graph.Options{})
		f.write(listQuery, listData)
		saved := f.Save()
		time.Sleep(59 * time.Second)
		check(t, f.Restore(saved))
		f.want(listQuery, listData)
		time.Sleep(2 * time.Second)
		f.wantMissing(listQuery, "albums")
	})
}

func TestBytesThatCannotBeRestoredChangeNothing(t *testing.T) {
	f := plain(t)
	f.write(listQuery, listData)
	saved := f.Save()
	for i := range saved {
		flipped := slices.Clone(saved)
		flipped[i] ^= 1
		wantError(t, f.Restore(flipped), "saved graph")
		wantError(t, f.Restore(saved[:i]), "saved graph")
	}
	saved[len("freshet graph\n")] = 2
	wantError(t, f.Restore(saved), "format 2")
	other := newFixture(t, typePolicy("Album", graph.TypePolicy{Keys: []string{"code"}}), graph.Options{})
	wantError(t, f.Restore(other.Save()), "another schema")
	f.want(listQuery, listData)
}

func FuzzRestore(f *testing.F) {
	seed := newFixture(f, fieldPolicy("Query", "albums", graph.FieldPolicy{Paging: graph.OffsetPaging("offset", "limit")}), graph.Options{})
	header := seed.Save()
	header = slices.Clip(header[:len(header)-crc32.Size])
	seed.write(richQuery, richData)
	saved := seed.Save()
	f.Add(saved[len(header) : len(saved)-crc32.Size])
	q := seed.query(richQuery)
	f.Fuzz(func(t *testing.T, records []byte) {
		// The checksum is made right, or no input would get past it.
		saved := slices.Concat(header, records)
		saved = binary.BigEndian.AppendUint32(saved, crc32.ChecksumIEEE(saved))
		g := fixture{must(graph.New(seed.schema, graph.Options{})), t, seed.schema}
		if g.Restore(saved) != nil {
			return
		}
		if data, err := g.Read(q); err == nil && !json.Valid(data) {
			t.Fatalf("read %q", data)
		}
		check(t, g.Restore(g.Save()))
		g.Collect()
		g.write(richQuery, richData)
	})
}
