package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
)

func runOnPostgres(ctx context.Context, out io.Writer, url string) (err error) {
	pool, err := pgxpool.New(ctx, url)
	if err != nil {
		return err
	}
	defer pool.Close()
	// This fails if either schema exists, so only what it makes is ever dropped.
	if _, err := pool.Exec(ctx, `
		create schema versioned_example;
		create schema versioned_example_cache;
		create table versioned_example.album (tenant text, id int, title text);
		insert into versioned_example.album values ('acme', 1, 'Blue'), ('globex', 1, 'Low')`); err != nil {
		return err
	}
	defer func() {
		_, dropErr := pool.Exec(ctx, "drop schema versioned_example, versioned_example_cache cascade")
		err = errors.Join(err, dropErr)
	}()

	pg, err := pgcache.New(pool, pgcache.Options{Schema: "versioned_example_cache"})
	if err != nil {
		return err
	}
	if err := pg.Migrate(ctx); err != nil {
		return err
	}
	if _, err := pg.Watch(ctx, "versioned_example.album", pgcache.WatchOptions{TenantColumn: "tenant"}); err != nil {
		return err
	}
	hub, err := core.New(core.Config{Store: pg})
	if err != nil {
		return err
	}
	defer hub.Close()

	load := func(ctx context.Context, id int) (title string, err error) {
		err = pool.QueryRow(ctx, "select title from versioned_example.album where tenant = $1 and id = $2",
			core.ScopeOf(ctx).Tenant, id).Scan(&title)
		return title, err
	}
	edit := func(tenant string) error { // no invalidation here: the trigger does it
		_, err := pool.Exec(ctx, "update versioned_example.album set title = 'Horses' where tenant = $1", tenant)
		return err
	}
	history := pgcache.NewHistory[int, string](pg, pgcache.HistoryOptions{})
	if err := tour(ctx, out, hub, load, edit, history); err != nil {
		return err
	}
	title, _, err := history.Of(1).Get(ctx, pgcache.AtVersion(1))
	if err != nil {
		return err
	}
	fmt.Fprintln(out, "version 1:    ", title)
	return nil
}
