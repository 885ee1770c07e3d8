package dashboard_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/observe/dashboard"
)

func Example() {
	hub, err := core.New(core.Config{})
	if err != nil {
		log.Fatal(err)
	}
	mux := http.NewServeMux()

	page, err := dashboard.New(hub, dashboard.Options{})
	if err != nil {
		log.Fatal(err)
	}
	mux.Handle("/debug/freshet", page)

	for _, from := range []string{"127.0.0.1:50000", "192.0.2.1:50000"} {
		r, w := httptest.NewRequest(http.MethodGet, "http://localhost/debug/freshet", nil), httptest.NewRecorder()
		r.RemoteAddr = from
		mux.ServeHTTP(w, r)
		fmt.Println(from, w.Code)
	}
	_ = hub.Close()
	// Output:
	// 127.0.0.1:50000 200
	// 192.0.2.1:50000 403
}
