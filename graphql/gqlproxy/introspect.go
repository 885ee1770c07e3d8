package gqlproxy

import (
	"bytes"
	"cmp"
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
)

//go:embed introspection.graphql
var introspectionQuery string

const maxIntrospection = 64 << 20

// ErrUnreachable is wrapped by the error of an introspection that may succeed once
// the server is up.
var ErrUnreachable = errors.New("the server cannot be reached")

// Introspect asks the server for its schema, and returns it as SDL. Introspection
// does not show applied directives, so it has no @cacheControl hints.
func (u *Upstream) Introspect(ctx context.Context) (string, error) {
	body, err := u.askSchema(ctx)
	var sdl string
	if err == nil {
		sdl, err = schemaText(body)
	}
	if err != nil {
		return "", fmt.Errorf("gqlproxy: introspecting %s%s: %w", u.url.Host, u.url.Path, err)
	}
	return sdl, nil
}

func (u *Upstream) askSchema(ctx context.Context) ([]byte, error) {
	query, _ := json.Marshal(map[string]string{"query": introspectionQuery, "operationName": "IntrospectionQuery"})
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, u.url.String(), bytes.NewReader(query))
	if err != nil {
		return nil, err
	}
	r.Header.Set("Content-Type", "application/json")
	r.Header.Set("Accept", "application/json")
	res, err := u.proxy.Transport.RoundTrip(r)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	defer res.Body.Close()
	if res.StatusCode >= http.StatusInternalServerError {
		return nil, fmt.Errorf("%w: it answered %s", ErrUnreachable, res.Status)
	}
	body, err := io.ReadAll(io.LimitReader(res.Body, maxIntrospection))
	if err == nil && !json.Valid(body) {
		err = fmt.Errorf("it answered %s, and not with JSON of up to %d bytes", res.Status, maxIntrospection)
	}
	return body, err
}

type (
	introspection struct {
		Errors []struct{ Message string }
		Data   struct {
			Schema struct {
				QueryType, MutationType, SubscriptionType typeRef
				Types                                     []fullType
			} `json:"__schema"`
		}
	}
	fullType struct {
		Kind, Name                            string
		Fields, InputFields                   []field
		Interfaces, EnumValues, PossibleTypes []typeRef
	}
	field struct {
		Name         string
		Args         []field
		Type         *typeRef
		DefaultValue string
	}
	typeRef struct {
		Kind, Name string
		OfType     *typeRef
	}
)

// schemaText orders the types, so that replicas agree on the schema's identity.
func schemaText(body []byte) (string, error) {
	var answer introspection
	if err := json.Unmarshal(body, &answer); err != nil {
		return "", err
	}
	schema := answer.Data.Schema
	if len(answer.Errors) > 0 {
		return "", fmt.Errorf("the server refused: %s", answer.Errors[0].Message)
	}
	if schema.QueryType.Name == "" {
		return "", errors.New("the answer holds no schema")
	}
	var sdl strings.Builder
	fmt.Fprintf(&sdl, "schema { query: %s%s%s }\n", schema.QueryType.Name,
		enclose(" mutation: ", schema.MutationType.Name, ""), enclose(" subscription: ", schema.SubscriptionType.Name, ""))
	slices.SortFunc(schema.Types, func(a, b fullType) int { return cmp.Compare(a.Name, b.Name) })
	for _, t := range schema.Types {
		if !strings.HasPrefix(t.Name, "__") {
			fmt.Fprintln(&sdl, t)
		}
	}
	return sdl.String(), nil
}

func (t fullType) String() string {
	fields := enclose(" {\n  ", join(slices.Concat(t.Fields, t.InputFields), "\n  "), "\n}")
	switch t.Kind {
	case "OBJECT":
		return "type " + t.Name + enclose(" implements ", join(t.Interfaces, " & "), "") + fields
	case "INTERFACE":
		return "interface " + t.Name + fields
	case "INPUT_OBJECT":
		return "input " + t.Name + fields
	case "UNION":
		return "union " + t.Name + enclose(" = ", join(t.PossibleTypes, " | "), "")
	case "ENUM":
		return "enum " + t.Name + enclose(" { ", join(t.EnumValues, " "), " }")
	}
	return "scalar " + t.Name
}

func (f field) String() string {
	return fmt.Sprint(f.Name, enclose("(", join(f.Args, ", "), ")"), ": ", f.Type, enclose(" = ", f.DefaultValue, ""))
}

func (t typeRef) String() string {
	switch {
	case t.OfType == nil:
		return t.Name
	case t.Kind == "LIST":
		return "[" + t.OfType.String() + "]"
	}
	return t.OfType.String() + "!"
}

func join[T fmt.Stringer](items []T, separator string) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = item.String()
	}
	return strings.Join(texts, separator)
}

// enclose returns nothing for an empty text.
func enclose(before, text, after string) string {
	if text == "" {
		return ""
	}
	return before + text + after
}
