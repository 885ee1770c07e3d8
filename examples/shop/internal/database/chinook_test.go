package database

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// folderWith writes a small set of Chinook files, with one replaced.
func folderWith(t *testing.T, table, content string) string {
	t.Helper()
	files := map[string]string{
		"genre":        "\ufeffGenreId,Name\r\n1,Jazz\r\n",
		"artist":       "name,artist_id\n\"Smith, Jo\",7\n",
		"album":        "album_id,title,artist_id\n1,One,7\n",
		"track":        "track_id,name,album_id,genre_id,unit_price\n1,Single,,1,0.29\n",
		"invoice":      "invoice_id,billing_country,invoice_date\n1,Chile,2021-01-02 00:00:00\n",
		"invoice_line": "invoice_id,track_id,unit_price,quantity\n1,1,0.29,3\n",
	}
	files[table] = content
	folder := t.TempDir()
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(folder, name+".csv"), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return folder
}

func TestChinookIsReadByColumnName(t *testing.T) {
	stock, err := ReadChinook(folderWith(t, "playlist", "not read"))
	const want = "{[[1 Jazz]] [[1 One Smith, Jo]] [[1 <nil> 1 Single 29]] [[1 Chile 87 2021-01-02 00:00:00]]}"
	if got := fmt.Sprint(stock); err != nil || got != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

func TestFaultInAChinookFileIsLocated(t *testing.T) {
	for _, c := range []struct{ table, content, want string }{
		{"genre", "", "genre.csv: the header"},
		{"genre", "genre_id\n1\n", "genre.csv: line 2: the column name is missing"},
		{"genre", "genre_id,name\n1,Jazz\nx,Pop\n", "line 3: the column genre_id is not a whole number"},
		{"genre", "genre_id,name\n1\n", "line 2: wrong number of fields"},
		{"album", "album_id,title,artist_id\n1,One,8\n", "album.csv: line 2: the column artist_id refers to no row"},
		{"invoice", "invoice_id,billing_country,invoice_date\n1,Chile,soon\n", "invoice_date is not a time"},
		{"invoice_line", "invoice_id,track_id,unit_price,quantity\n1,1,NaN,1\n", "unit_price is not a price"},
		{"invoice_line", "invoice_id,track_id,unit_price,quantity\n2,1,1,1\n", "invoice_id refers to no row"},
	} {
		if _, err := ReadChinook(folderWith(t, c.table, c.content)); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("got %v, want it to say %q", err, c.want)
		}
	}
}

func FuzzReadChinook(f *testing.F) {
	f.Add("invoice_id,track_id,unit_price,quantity\n1,1,0.99,2\n")
	f.Add("quantity\n\"1\n")
	f.Fuzz(func(t *testing.T, content string) {
		stock, err := ReadChinook(folderWith(t, "invoice_line", content))
		if err != nil && !strings.Contains(err.Error(), "invoice_line.csv") || err == nil && len(stock.sales) > strings.Count(content, "\n") {
			t.Errorf("got %d sales, %v", len(stock.sales), err)
		}
	})
}
