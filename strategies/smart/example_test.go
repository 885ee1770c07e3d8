package smart_test

import (
	"context"
	"fmt"
	"io/fs"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing/fstest"
	"time"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/smart"
)

func ExampleValidate() {
	hub, err := core.New(core.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer hub.Close()
	files := fstest.MapFS{"terms.txt": {Data: []byte("Be kind.")}}

	pages, err := core.Define(hub, core.Spec[string, []byte]{
		Name:  "page",
		Scope: core.Global,
		Provider: core.ProviderFunc[string, []byte](func(_ context.Context, name string) ([]byte, error) {
			return fs.ReadFile(files, name)
		}),
		Strategies: []core.Strategy{smart.Validate(func(_ context.Context, name string) (string, error) {
			info, err := fs.Stat(files, name)
			if err != nil {
				return "", err
			}
			return fmt.Sprint(info.ModTime().UnixNano(), info.Size()), nil
		})},
	})
	if err != nil {
		fmt.Println(err)
		return
	}

	show := func() {
		page, info, err := pages.Lookup(context.Background(), "terms.txt")
		fmt.Println(string(page), info.Source, err)
	}
	show()
	show()
	files["terms.txt"].Data = []byte("Be very kind.")
	show()
	// Output:
	// Be kind. provider <nil>
	// Be kind. local <nil>
	// Be very kind. provider <nil>
}

func ExampleHTTP() {
	hub, err := core.New(core.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer hub.Close()
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Printf("asked, holding %q\n", r.Header.Get("If-None-Match"))
		w.Header().Set("ETag", `"v1"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(`{"NOK": 11.5}`))
	}))
	defer api.Close()

	type Rates map[string]float64
	rates, err := core.Define(hub, core.Spec[string, Rates]{
		Name:       "rates",
		Scope:      core.Global,
		Provider:   smart.HTTP(func(base string) string { return api.URL + "/rates/" + base }, smart.HTTPOptions[Rates]{}),
		Strategies: []core.Strategy{smart.Every(time.Minute)},
	})
	if err != nil {
		fmt.Println(err)
		return
	}

	ctx := context.Background()
	fmt.Println(rates.Get(ctx, "EUR"))
	fmt.Println(rates.Get(ctx, "EUR"))
	fmt.Println(rates.Get(core.Strict(ctx), "EUR"))
	// Output:
	// asked, holding ""
	// map[NOK:11.5] <nil>
	// map[NOK:11.5] <nil>
	// asked, holding "\"v1\""
	// map[NOK:11.5] <nil>
}
