package dashboardfx_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"
	"go.uber.org/fx"
	"go.uber.org/fx/fxtest"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/backends/pgcache/pgcachefx"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/corefx"
	"github.com/freshet-go/freshet/internal/testenv"
	"github.com/freshet-go/freshet/observe/dashboard"
	"github.com/freshet-go/freshet/observe/dashboard/dashboardfx"
	"github.com/freshet-go/freshet/observe/dashboard/pgdashboard"
)

func TestModuleTakesTheApplicationsSource(t *testing.T) {
	pool, err := pgxpool.New(t.Context(), testenv.Postgres(t))
	if err != nil {
		t.Fatal(err)
	}
	defer pool.Close()
	mux := http.NewServeMux()
	app := fxtest.New(t, fx.NopLogger, fx.Supply(pool, mux),
		corefx.Module(core.Config{}), pgcachefx.Module(pgcache.Options{}), pgcachefx.Migrate(),

		dashboardfx.Module(dashboard.Options{}),
		fx.Provide(pgdashboard.New), // with Postgres
		fx.Invoke(func(mux *http.ServeMux, page *dashboard.Handler) { mux.Handle("/debug/freshet", page) }),
	)
	defer app.RequireStart().RequireStop()

	r, w := httptest.NewRequest(http.MethodGet, "http://localhost/debug/freshet?ask=stats", nil), httptest.NewRecorder()
	r.RemoteAddr = "127.0.0.1:50000"
	if mux.ServeHTTP(w, r); !strings.Contains(w.Body.String(), `"hasHistory":true`) {
		t.Errorf("got %d %s", w.Code, w.Body)
	}
}
