package graphql

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"sync"
)

func isWebSocket(r *http.Request) bool { return quality(r.Header["Upgrade"], "websocket") > 0 }

// passWebSocket hands the server a connection whose messages the cache reads.
func (x *exchange) passWebSocket() *refusal {
	// A server that does not upgrade may run what the URL or the body holds.
	if ops := x.req.operations; x.req.opaque || len(x.body) > 0 || ops[0].query != nil || ops[0].hash != "" || ops[0].ambiguous {
		return &refusal{http.StatusBadRequest, "BAD_REQUEST", "a WebSocket handshake cannot hold an operation"}
	}
	if refused := x.authorize(Request{}); refused != nil {
		return refused
	}
	r := x.outgoing(x.r.Context())
	r.Header.Del("Sec-WebSocket-Extensions") // compression would hide the messages
	x.w.Header().Add("Cache-Status", "freshet; fwd=bypass")
	x.next.ServeHTTP(&upgradeWriter{x.w, *x}, r)
	return nil
}

type upgradeWriter struct {
	http.ResponseWriter
	x exchange
}

func (w *upgradeWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *upgradeWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffered, err := http.NewResponseController(w.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	early, _ := buffered.Peek(buffered.Reader.Buffered())
	limit := w.x.opts.Limits
	s := &socket{
		Conn: conn, x: w.x, source: io.MultiReader(bytes.NewReader(bytes.Clone(early)), conn),
		in: frameScanner{limit: limit.BodyBytes}, out: frameScanner{limit: limit.ResponseBytes, mayGreet: true},
		running: map[string][]string{},
	}
	return s, bufio.NewReadWriter(bufio.NewReader(s), bufio.NewWriter(s)), nil
}

// A socket is the server's end of a WebSocket that speaks graphql-transport-ws or
// the older graphql-ws. It changes no byte.
type socket struct {
	net.Conn
	x       exchange
	source  io.Reader
	in, out frameScanner

	mu sync.Mutex
	// running holds the tags of unfinished mutations, by their id.
	running map[string][]string
}

type socketMessage struct {
	ID      json.RawMessage `json:"id"`
	Type    string          `json:"type"`
	Payload json.RawMessage `json:"payload"`
}

// Read ends the connection rather than deliver the end of a refused message.
func (s *socket) Read(p []byte) (int, error) {
	n, err := s.source.Read(p)
	refused := s.in.scan(p[:n], s.received)
	if refused == nil && s.in.truncated {
		// The server may be keeping all of it, so its end is not waited for.
		refused = s.received(nil, false)
	}
	if refused != nil {
		s.x.log.Warn("graphql: closing a WebSocket", "reason", refused)
		return 0, errors.Join(refused, s.Close())
	}
	return n, err
}

func (s *socket) received(data []byte, whole bool) error {
	x := &s.x
	if !whole {
		return errors.New(tooLarge(&x.opts.Limits).message)
	}
	var m socketMessage
	var fields []member
	if json.Valid(data) {
		fields, _ = members(data)
	}
	guarded := x.opts.AllowListOnly || x.opts.Authorize != nil
	if json.Unmarshal(data, &m) != nil && guarded || repeatsName(fields) {
		return errors.New("a message is not one of GraphQL over WebSocket")
	}
	if m.Type != "subscribe" && m.Type != "start" {
		return nil
	}
	req, refused := x.request(x.r.Context(), &wire{method: http.MethodPost, body: m.Payload})
	if refused == nil {
		refused = x.admit(req)
	}
	if refused != nil {
		return errors.New(refused.message)
	}
	tags, unseen := req.changes()
	if unseen {
		tags = append(tags, x.allTag)
	}
	if len(tags) == 0 {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.running) == x.opts.Limits.Batch {
		return errors.New("too many mutations are unfinished")
	}
	id := messageID(m.ID)
	s.running[id] = slices.Compact(slices.Sorted(slices.Values(append(tags, s.running[id]...))))
	return nil
}

// repeatsName reports whether decoders could differ on what an object says.
func repeatsName(fields []member) bool {
	seen := map[string]bool{}
	for _, m := range fields {
		seen[string(bytes.ToLower(bytes.ToUpper([]byte(m.name))))] = true
	}
	return len(seen) < len(fields)
}

func messageID(id json.RawMessage) string {
	text := string(id)
	_ = json.Unmarshal(id, &text) // a number stays as it is
	return text
}

// Write invalidates before the client can have all of a mutation's result.
func (s *socket) Write(p []byte) (int, error) {
	var tags []string
	s.mu.Lock()
	_ = s.out.scan(p, func(data []byte, whole bool) error {
		var m socketMessage
		switch {
		case len(s.running) == 0:
		case !whole || json.Unmarshal(data, &m) != nil:
			tags = append(tags, s.unfinished()...)
		default:
			id := messageID(m.ID)
			if tags = append(tags, s.running[id]...); m.Type == "complete" || m.Type == "error" {
				delete(s.running, id)
			}
		}
		return nil
	})
	s.mu.Unlock()
	s.x.invalidate(tags)
	return s.Conn.Write(p)
}

func (s *socket) unfinished() []string {
	return slices.Concat(slices.Collect(maps.Values(s.running))...)
}

func (s *socket) Close() error {
	s.mu.Lock()
	tags := s.unfinished()
	clear(s.running)
	s.mu.Unlock()
	s.x.invalidate(tags)
	return s.Conn.Close()
}
