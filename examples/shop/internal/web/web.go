// Package web is the shop's HTTP server. Other modules add their routes to its mux.
package web

import (
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core/corefx"
)

// Module provides the *http.ServeMux, and serves it on the application's listener.
var Module = fx.Module("web", fx.Provide(http.NewServeMux), fx.Invoke(serve))

// serve takes the Startup so that no request is served before the caches are warm.
func serve(lc fx.Lifecycle, listener net.Listener, mux *http.ServeMux, stop fx.Shutdowner, _ *corefx.Startup) {
	mux.Handle("GET /healthz", JSON(func(*http.Request) (string, error) { return "ok", nil }))
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: time.Minute}
	run := func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			slog.Error("shop: the server failed", "error", errors.Join(err, stop.Shutdown(fx.ExitCode(1))))
		}
	}
	lc.Append(fx.StartStopHook(func() { go run() }, server.Shutdown))
}
