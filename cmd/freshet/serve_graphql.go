package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/freshet-go/freshet/backends/pgcache"
	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/graphql"
	"github.com/freshet-go/freshet/graphql/gqlproxy"
	"github.com/freshet-go/freshet/graphql/gqlsql"
)

type graphqlFlags struct {
	upstream, schema string
	wait             time.Duration
	purgeToken       string
	domains          map[string]string
	allow            []string
	public           bool
	operations       string
	followTable      bool
	cache            graphql.Options
}

// graphqlPart serves a caching proxy at /graphql.
func graphqlPart(cmd *cobra.Command) servePart {
	var f graphqlFlags
	flags := cmd.Flags()
	flags.StringVar(&f.upstream, "upstream", "", "the `URL` of a GraphQL endpoint to cache at /graphql")
	flags.StringVar(&f.schema, "schema", "", "the upstream's schema, as an SDL `file`; by default it is introspected")
	flags.DurationVar(&f.wait, "introspect-timeout", 5*time.Second, "how long to wait at start for the upstream's schema")
	flags.DurationVar(&f.cache.TTL, "graphql-ttl", 10*time.Second, "the lifetime of a response that has no hint")
	flags.DurationVar(&f.cache.Timeout, "upstream-timeout", time.Minute, "how long the upstream has to answer a query")
	flags.DurationVar(&f.cache.Stale.For, "stale-if-error", 0, "how long past its lifetime a response is served, marked, while the upstream fails")
	flags.StringVar(&f.purgeToken, "purge-token", "", "a bearer `token` for POST /graphql/purge, which does not exist without it")
	flags.StringToStringVar(&f.domains, "type-domain", nil, "the domain of a GraphQL type, as `Type=domain`")
	flags.StringSliceVar(&f.cache.IgnoreHeaders, "ignore-header", nil, "a request `header` that does not shape the upstream's answer")
	flags.BoolVar(&f.public, "public", false, "share responses between callers whatever their Authorization and Cookie")
	flags.StringSliceVar(&f.allow, "allow", nil, "refuse all documents but those in this `file`: one document, or a JSON manifest")
	flags.BoolVar(&f.cache.DisableAPQ, "no-apq", false, "leave persisted queries to the upstream")
	flags.StringVar(&f.operations, "operations", "", "a YAML `file` of GraphQL operations to answer from --postgres")
	flags.BoolVar(&f.followTable, "operations-table", false, "follow the table freshet_graphql.operations, creating it if need be")
	limits := &f.cache.Limits
	flags.IntVar(&limits.BodyBytes, "graphql-max-body-bytes", 1<<20, "the largest GraphQL request, uploaded files aside")
	flags.IntVar(&limits.Tokens, "graphql-max-tokens", 15_000, "the most tokens in a document")
	flags.IntVar(&limits.Depth, "graphql-max-depth", 64, "how deeply a document may nest")
	flags.IntVar(&limits.Selections, "graphql-max-selections", 20_000, "the most selections in a document, its fragments expanded")
	return servePart{configure: f.configure, mount: f.mount}
}

// configure keeps responses in Postgres if there is no Redis.
func (f *graphqlFlags) configure(s *server, cfg *core.Config) error {
	if f.upstream != "" && cfg.Store == nil && s.pg != nil {
		cfg.Store = s.pg
	}
	return nil
}

func (f *graphqlFlags) mount(ctx context.Context, s *server) error {
	if f.upstream == "" {
		if f.schema != "" || f.operations != "" || f.followTable || f.purgeToken != "" || len(f.allow) > 0 {
			return errors.New("--schema, --operations, --operations-table, --purge-token and --allow need --upstream URL")
		}
		s.mux.HandleFunc("/graphql", func(w http.ResponseWriter, r *http.Request) {
			graphql.WriteError(w, r, http.StatusNotFound, "NOT_FOUND", "the server was started without --upstream")
		})
		return nil
	}
	if s.pool != nil && s.hub.Config().Store == nil && s.queries == nil {
		return fmt.Errorf("--postgres cannot share the cache: %w", pgcache.ErrNotMigrated)
	}
	upstream, err := gqlproxy.New(f.upstream, gqlproxy.Options{Logger: s.logger})
	if err != nil {
		return err
	}
	s.onClose(upstream.CloseIdleConnections)
	cache, err := f.open(ctx, s, upstream)
	if err != nil {
		return err
	}
	if err := f.register(ctx, s, cache); err != nil {
		return err
	}
	proxy := upstream.Handler(cache)
	s.mux.Handle("/graphql", s.guard(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.token != "" {
			r.Header.Del("Authorization") // it is ours, and not for the upstream
		}
		proxy.ServeHTTP(w, r)
	})))
	s.mux.Handle("/graphql/purge", gqlproxy.PurgeHandler(cache, strings.TrimSpace(f.purgeToken)))
	return nil
}

func (f *graphqlFlags) open(ctx context.Context, s *server, upstream *gqlproxy.Upstream) (_ *graphql.Cache, err error) {
	opts, limits := f.cache, f.cache.Limits
	if min(opts.TTL, opts.Timeout, f.wait) <= 0 || opts.Stale.For < 0 || min(limits.BodyBytes, limits.Tokens, limits.Depth, limits.Selections) < 1 {
		return nil, errors.New("--graphql-ttl, --upstream-timeout, --introspect-timeout, --stale-if-error and each --graphql-max flag must be positive")
	}
	opts.Version, opts.Stale.OnError = f.upstream, opts.Stale.For > 0
	if opts.Schema, err = f.readSchema(ctx, upstream); err != nil {
		return nil, err
	}
	opts.Types = map[string]graphql.TypePolicy{}
	for name, domain := range f.domains {
		opts.Types[name] = graphql.TypePolicy{Domain: domain}
	}
	if f.public {
		opts.Scope = func(*http.Request) (core.Scope, error) { return core.Scope{}, nil }
	}
	for _, path := range f.allow {
		documents, err := readDocuments(path)
		if err != nil {
			return nil, fmt.Errorf("--allow %s: %w", path, err)
		}
		opts.AllowList, opts.AllowListOnly = append(opts.AllowList, documents...), true
	}
	cache, err := graphql.New(s.hub, opts)
	if err != nil {
		flagNames := strings.NewReplacer("graphql: ", "", "Options.Types", "--type-domain ", "Options.AllowList", "--allow, document ",
			"the schema: ", "the schema "+f.schema+": ")
		return nil, errors.New(flagNames.Replace(err.Error()))
	}
	return cache, nil
}

func (f *graphqlFlags) readSchema(ctx context.Context, upstream *gqlproxy.Upstream) (string, error) {
	if f.schema != "" {
		sdl, err := readFile(f.schema)
		if err == nil && len(sdl) == 0 {
			err = errors.New("the file is empty")
		}
		if err != nil {
			return "", fmt.Errorf("--schema: %w", err)
		}
		return string(sdl), nil
	}
	// The upstream may be starting too.
	ctx, cancel := context.WithTimeout(ctx, f.wait)
	defer cancel()
	for {
		sdl, err := upstream.Introspect(ctx)
		if err == nil {
			return sdl, nil
		}
		if errors.Is(err, gqlproxy.ErrUnreachable) {
			select {
			case <-time.After(200 * time.Millisecond):
				continue
			case <-ctx.Done():
			}
		}
		return "", fmt.Errorf("%w; or pass --schema FILE", err)
	}
}

// readDocuments reads one document, or a JSON file in the form of Apollo's manifest
// or of an object whose values are documents.
func readDocuments(path string) ([]string, error) {
	data, err := readFile(path)
	if err != nil || filepath.Ext(path) != ".json" {
		return []string{string(data)}, err
	}
	var byID map[string]string
	if json.Unmarshal(data, &byID) == nil {
		return slices.Sorted(maps.Values(byID)), nil
	}
	var manifest struct{ Operations []struct{ Body string } }
	if json.Unmarshal(data, &manifest) != nil || len(manifest.Operations) == 0 {
		return nil, errors.New(`it must have the form {"id": "document"} or {"operations": [{"body": "document"}]}`)
	}
	var documents []string
	for _, op := range manifest.Operations {
		documents = append(documents, op.Body)
	}
	return documents, nil
}

// register adds the operations that SQL answers.
func (f *graphqlFlags) register(ctx context.Context, s *server, cache *graphql.Cache) error {
	if f.operations == "" && !f.followTable {
		return nil
	}
	if s.pool == nil {
		return errors.New("--operations and --operations-table need --postgres URL")
	}
	source, err := gqlsql.New(s.pool, gqlsql.Options{History: s.pg, Logger: s.logger})
	if err != nil {
		return err
	}
	if f.operations != "" {
		if err := registerFile(source, cache, f.operations); err != nil {
			return fmt.Errorf("--operations %s: %w", f.operations, err)
		}
	}
	if !f.followTable {
		return nil
	}
	if err := source.Migrate(ctx); err != nil {
		return err
	}
	stop, err := source.Follow(ctx, cache)
	if err == nil {
		s.onClose(stop)
	}
	return err
}

func registerFile(source *gqlsql.Source, cache *graphql.Cache, path string) error {
	data, err := readFile(path)
	if err != nil {
		return err
	}
	defs, err := gqlsql.Parse(data)
	if err != nil {
		return err
	}
	for _, def := range defs {
		if def.Scope != core.Global {
			return fmt.Errorf("operation %q: the proxy does not know who its callers are, so the scope must be global", def.Name)
		}
	}
	return source.Register(cache, defs...)
}
