// Shop is a multi-tenant music shop built on freshet. It prints a measured tour of
// the cache, and exits non-zero if any step is wrong.
//
//	go run ./examples/shop [-redis URL] [-postgres URL] [-chinook DIR] [-serve ADDR]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"os/signal"
	"syscall"

	"go.uber.org/fx"

	"github.com/freshet-go/freshet/examples/shop/internal/database"
	"github.com/freshet-go/freshet/examples/shop/internal/service"
	"github.com/freshet-go/freshet/examples/shop/internal/tour"
)

type options struct{ redis, postgres, chinook, serve string }

func main() {
	var opts options
	flag.StringVar(&opts.redis, "redis", "", "share cached values through the Redis server at this `URL`")
	flag.StringVar(&opts.postgres, "postgres", "", "keep the data and the log in the Postgres database at this `URL`")
	flag.StringVar(&opts.chinook, "chinook", "", "stock the shop from this `folder` of Chinook CSV files")
	flag.StringVar(&opts.serve, "serve", "", "after the tour, serve HTTP on this `address`, such as localhost:8080")
	flag.Parse()
	if flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "shop: unexpected argument %q\n", flag.Arg(0))
		flag.Usage()
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, opts, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "shop:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, opts options, out io.Writer) (err error) {
	var listener net.Listener
	if opts.serve != "" {
		if listener, err = net.Listen("tcp", opts.serve); err != nil {
			return fmt.Errorf("-serve: %w", err)
		}
		defer listener.Close()
	}
	stock := database.Generated()
	if opts.chinook != "" {
		if stock, err = database.ReadChinook(opts.chinook); err != nil {
			return err
		}
	}
	db, err := database.Open(ctx, opts.postgres, stock)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	backends, err := service.NewBackends(db, opts.redis)
	if err != nil {
		return err
	}

	if err := tour.Run(ctx, out, db, backends); err != nil || listener == nil {
		return err
	}
	return serve(ctx, out, backends, listener)
}

// serve runs one instance until ctx ends.
func serve(ctx context.Context, out io.Writer, backends service.Backends, listener net.Listener) (err error) {
	app := fx.New(service.Instance(backends, listener))
	if err := app.Start(ctx); err != nil {
		return err
	}
	fmt.Fprintf(out, "\nServing on http://%s\n", listener.Addr())
	select {
	case <-ctx.Done():
	case signal := <-app.Wait():
		if signal.ExitCode != 0 {
			err = errors.New("the service failed")
		}
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), app.StopTimeout())
	defer cancel()
	return errors.Join(err, app.Stop(ctx))
}
