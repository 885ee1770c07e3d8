# To regenerate, run gqlgen here, at the version in go.mod.
schema: [schema.graphqls]
exec: {filename: generated.go, package: api}
autobind: [github.com/freshet-go/freshet/examples/shop/internal/catalog]
models:
  ID: {model: github.com/99designs/gqlgen/graphql.IntID}
omit_slice_element_pointers: true
omit_complexity: true
omit_root_models: true
omit_gqlgen_version_in_file_notice: true
skip_mod_tidy: true
skip_validation: true
