package service_test

import (
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"go.uber.org/fx"
	"go.uber.org/fx/fxtest"

	"github.com/freshet-go/freshet/examples/shop/internal/database"
	"github.com/freshet-go/freshet/examples/shop/internal/service"
)

// A disguised listener is on loopback, but reports another address.
type disguised struct {
	net.Listener
	ip net.IP
}

func (d disguised) Addr() net.Addr { return &net.TCPAddr{IP: d.ip} }

func TestDashboardIsMountedOnlyOnLoopback(t *testing.T) {
	db, err := database.Open(t.Context(), "", database.Stock{})
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	backends, err := service.NewBackends(db, "")
	if err != nil {
		t.Fatal(err)
	}
	for ip, want := range map[string]string{"127.0.0.1": "GET /dashboard", "::": ""} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		var mux *http.ServeMux
		app := fxtest.New(t, service.Instance(backends, disguised{listener, net.ParseIP(ip)}), fx.Populate(&mux)).RequireStart()
		if _, got := mux.Handler(httptest.NewRequest(http.MethodGet, "/dashboard", nil)); got != want {
			t.Errorf("on %s the route is %q, want %q", ip, got, want)
		}
		app.RequireStop()
	}
}
