package tour

import (
	"context"
	"errors"
	"net"
	"net/http"
	"time"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/core/corefx"
	"github.com/freshet-go/freshet/examples/shop/internal/catalog"
	"github.com/freshet-go/freshet/examples/shop/internal/sales"
	"github.com/freshet-go/freshet/examples/shop/internal/service"
	"github.com/freshet-go/freshet/examples/shop/internal/staff"
)

type services struct {
	fx.In

	Hub     *core.Hub
	Startup *corefx.Startup
	Catalog *catalog.Service
	History *catalog.History `optional:"true"`
	Staff   *staff.Service
	Sales   *sales.Service
}

// An instance is one running copy of the shop, on a loopback port.
type instance struct {
	services
	app *fx.App
	// url is that of the tour's shop.
	url       string
	transport *http.Transport
}

func startInstance(ctx context.Context, backends service.Backends) (*instance, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	i := &instance{url: "http://" + listener.Addr().String() + "/shops/" + shop, transport: &http.Transport{}}
	i.app = fx.New(service.Instance(backends, listener), fx.Populate(&i.services))
	if err := i.app.Start(ctx); err != nil {
		_ = listener.Close()
		return nil, err
	}
	return i, nil
}

func (i *instance) stop(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), i.app.StopTimeout())
	defer cancel()
	i.transport.CloseIdleConnections()
	return i.app.Stop(ctx)
}

// awaitTitle reads an album, without asking for strictness, until it has the title
// that was recorded at the given time, and returns how long that took. A read that
// begins after the staleness bound must have it.
func (i *instance) awaitTitle(ctx context.Context, id int, title string, recorded time.Time) (time.Duration, error) {
	for ctx.Err() == nil {
		overdue := time.Since(recorded) > i.Hub.Config().MaxStaleness
		album, _, err := i.Catalog.Album(ctx, id)
		switch {
		case err != nil || album.Title == title:
			return time.Since(recorded), err
		case overdue:
			return 0, errors.New("the old title was served beyond the staleness bound")
		}
		time.Sleep(time.Millisecond)
	}
	return 0, ctx.Err()
}
