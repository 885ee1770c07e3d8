package limittest

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/freshet-go/freshet/graphql"
)

// An upgrade is a response whose connection has the given bytes to read.
type upgrade struct {
	http.ResponseWriter
	net.Conn
	sent io.Reader
}

func (u upgrade) Read(p []byte) (int, error)  { return u.sent.Read(p) }
func (u upgrade) Write(p []byte) (int, error) { return len(p), nil }
func (u upgrade) Close() error                { return nil }

func (u upgrade) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return u, bufio.NewReadWriter(bufio.NewReader(u), bufio.NewWriter(u)), nil
}

// frameHeader begins a WebSocket message of one frame.
func frameHeader(size int) string {
	return string(binary.BigEndian.AppendUint64([]byte{0x81, 127}, uint64(size)))
}

func TestGraphQLOverWebSocket(t *testing.T) {
	cache := must(graphql.New(newHub(t), graphql.Options{Schema: sdl}))
	// send returns the error of a server that keeps all that it is sent.
	send := func(sent io.Reader) (err error) {
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header.Set("Upgrade", "websocket")
		cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			conn, _, failed := http.NewResponseController(w).Hijack()
			check(failed)
			defer conn.Close()
			_, err = io.ReadAll(conn)
		})).ServeHTTP(upgrade{ResponseWriter: httptest.NewRecorder(), sent: sent}, r)
		return err
	}
	operation := func(id int, query string) string {
		message := fmt.Sprintf(`{"id":"%d","type":"subscribe","payload":{"query":"%s"}}`, id, query)
		return frameHeader(len(message)) + message
	}
	refused(t, "a message", "larger than 1048576 bytes", func() error {
		return send(io.MultiReader(strings.NewReader(frameHeader(1<<30)), strings.NewReader(huge)))
	})
	deep := operation(0, documents()["depth"])
	refused(t, "a document", "depth of more than 64", func() error { return send(strings.NewReader(deep)) })
	var mutations strings.Builder
	for id := range 10_000 {
		mutations.WriteString(operation(id, "mutation{touch{id}}"))
	}
	refused(t, "unfinished mutations", "unfinished", func() error { return send(strings.NewReader(mutations.String())) })
}
