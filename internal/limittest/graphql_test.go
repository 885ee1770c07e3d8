package limittest

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/graphql"
	"github.com/freshet-go/freshet/graphql/gqlproxy"
)

const sdl = `scalar JSON input Filter { not: Filter any: [Filter] text: String }
	type Node { id: ID! next: Node meta: JSON at(n: Int): Int }
	type Query { node(of: JSON, where: Filter): Node } type Mutation { touch: Node }`

// documents are within the limit on size, and far past one of the others.
func documents() map[string]string {
	var doubling strings.Builder
	for i := range 40 {
		fmt.Fprintf(&doubling, " fragment F%d on Node{...F%d ...F%[2]d a:next{...F%[2]d} b:next{...F%[2]d}}", i, i+1)
	}
	return map[string]string{
		"tokens":             "{node{" + strings.Repeat("id ", 300_000) + "}}",
		"depth":              "{node{" + strings.Repeat("next{", 100_000) + "id" + strings.Repeat("}", 100_002),
		"depth of a value":   "{node(of:" + strings.Repeat("[", 400_000) + strings.Repeat("]", 400_000) + "){id}}",
		"doubling fragments": "{node{...F0}} fragment F40 on Node{id}" + doubling.String(),
	}
}

// cachedServer returns a cache in front of a server that answers everything alike.
func cachedServer(t *testing.T) http.Handler {
	return must(graphql.New(newHub(t), graphql.Options{Schema: sdl})).Handler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		must(io.WriteString(w, `{"data":{"node":null}}`))
	}))
}

// gzipped returns 512 MiB of JSON that begins with start, compressed.
func gzipped(start string) []byte {
	pack := func(text string) []byte {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		must(io.WriteString(w, text))
		check(w.Close())
		return packed.Bytes()
	}
	return append(pack(start), bytes.Repeat(pack(huge[:mib]), 512)...)
}

func TestGraphQLRequests(t *testing.T) {
	handler := cachedServer(t)
	refused(t, "a body", "status 413", func() error { return post(handler, endless(`{"query":"`)) })
	packed := gzipped(`{"query":"`)
	refused(t, "a compressed body", "status 413", func() error { return post(handler, bytes.NewReader(packed), "Content-Encoding", "gzip") })
	refused(t, "the operations of an upload", "status 413", func() error {
		const start = "--b\r\nContent-Disposition: form-data; name=\"operations\"\r\n\r\n{\"query\":\""
		return post(handler, endless(start), "Content-Type", "multipart/form-data; boundary=b")
	})
	refused(t, "a URL", "status 413", func() error {
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		r.URL.RawQuery = huge
		return answer(handler, r)
	})
	batch := listOf("0", 500_000)
	refused(t, "a batch", "more than 100 operations", func() error { return postText(handler, batch) })
	causes := map[string]string{"tokens": "15000 tokens", "depth": "depth of more than 64", "depth of a value": "depth of more than 64", "doubling fragments": "20000 selections"}
	for name, text := range documents() {
		refused(t, name, causes[name], func() error { return postText(handler, `{"query":"`+text+`"}`) })
	}
	refused(t, "a fragment that spreads itself", "spreads itself", func() error {
		return postText(handler, `{"query":"{node{...F}} fragment F on Node{next{...F}}"}`)
	})
}

// Variables have no limit but the body's, so the worst that fit it must be cheap.
func TestGraphQLVariables(t *testing.T) {
	handler := cachedServer(t)
	for name, value := range map[string]string{
		"deep":                   nest(`{"not":`, "null", "}", 9000),
		"deep and large":         nest(`{"not":`, `{"text":"`+huge[:900_000]+`"}`, "}", 60),
		"many members":           "{" + strings.Repeat(`"a":0,`, 150_000) + `"a":0}`,
		"many objects":           `{"any":` + listOf("{}", 300_000) + "}",
		"many scalars":           `{"any":` + listOf("0", 450_000) + "}",
		"parameters beside them": "null}," + strings.Repeat(`"a":0,`, 150_000) + `"b":{"a":0`,
	} {
		body := `{"query":"query($f:Filter){node(where:$f){id}}","variables":{"f":` + value + "}}"
		capped(t, name, func(t *testing.T) {
			if got := postText(handler, body).Error(); got != `status 200: {"data":{"node":null}}` {
				t.Errorf("got %.200s", got)
			}
		})
	}
}

func TestPersistedQueries(t *testing.T) {
	handler := cachedServer(t)
	byHash := func(hash, more string) error {
		return postText(handler, `{`+more+`"extensions":{"persistedQuery":{"version":1,"sha256Hash":"`+hash+`"}}}`)
	}
	// persist sends a document with its hash, and then the hash alone.
	persist := func(size int) error {
		text := "{node{id}}#" + huge[:size]
		hash := fmt.Sprintf("%x", sha256.Sum256([]byte(text)))
		if err := byHash(hash, `"query":"`+text+`",`); !strings.Contains(err.Error(), `"data"`) {
			return fmt.Errorf("the document was not answered: %.20s", err.Error())
		}
		return byHash(hash, "")
	}
	if got := persist(100).Error(); !strings.Contains(got, `"data"`) {
		t.Fatalf("a small document is not kept: %s", got)
	}
	refused(t, "a document is not kept", "PersistedQueryNotFound", func() error { return persist(1_000_000) })
	refused(t, "a hash", "PersistedQueryNotFound", func() error { return byHash(huge[:1_000_000], "") })
}

func TestAPurge(t *testing.T) {
	handler := gqlproxy.PurgeHandler(must(graphql.New(newHub(t), graphql.Options{Schema: sdl})), "secret")
	refused(t, "its body", "too large", func() error { return post(handler, endless(`{"tags":["`), "Authorization", "Bearer secret") })
}

// A tally is a response that counts its body, and does not keep it.
type tally struct {
	*httptest.ResponseRecorder
	size int
}

func (w *tally) Write(p []byte) (int, error) {
	w.size += len(p)
	return len(p), nil
}

func TestALargeGraphQLResponseIsPassedOn(t *testing.T) {
	for encoding, body := range map[string][]byte{"gzip": gzipped(`{"data":{"node":{"id":"`), "": []byte(`{"data":{"node":{"id":"` + huge + `"}}}`)} {
		handler := must(graphql.New(newHub(t), graphql.Options{Schema: sdl})).Handler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			if encoding != "" {
				w.Header().Set("Content-Encoding", encoding)
			}
			must(w.Write(body))
		}))
		capped(t, "encoding="+encoding, func(t *testing.T) {
			r, w := httptest.NewRequest(http.MethodGet, "/?query={node{id}}", nil), &tally{ResponseRecorder: httptest.NewRecorder()}
			r.Header.Set("Accept-Encoding", "gzip")
			handler.ServeHTTP(w, r)
			if strings.Contains(w.Header().Get("Cache-Status"), "stored") || w.size != len(body) {
				t.Errorf("got %d bytes of %d, with %v", w.size, len(body), w.Header())
			}
		})
	}
}
