package graphql

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime/debug"
	"strconv"
)

// A recording is a server's answer to a load. As an error, it is a failure that
// the client is shown unless a stale answer takes its place.
type recording struct {
	status int
	header http.Header
	body   []byte
	// rest follows body in an answer that is a stream, or too large to hold.
	rest io.Reader
}

func (a *recording) Error() string { return "graphql: the server answered " + strconv.Itoa(a.status) }

// record runs a handler on a goroutine of its own, and returns when its answer is
// whole or proves to be one that cannot be held. The handler then goes on for as
// long as the client's context does.
func record(client context.Context, next http.Handler, r *http.Request, limit int) (*recording, error) {
	load := r.Context()
	ctx, cancel := context.WithCancel(context.WithoutCancel(load))
	rest, pipe := io.Pipe()
	abandon := func() {
		cancel()
		rest.Close()
	}
	w := &recorder{live: http.Header{}, limit: limit, pipe: pipe, ready: make(chan error, 1)}
	go func() {
		err := errors.New("graphql: the handler ended its goroutine")
		defer func() {
			if cause := recover(); cause == http.ErrAbortHandler { //nolint:errorlint // as net/http compares it
				err = http.ErrAbortHandler
			} else if cause != nil {
				err = fmt.Errorf("graphql: the handler panicked: %v\n%s", cause, debug.Stack())
			}
			w.finish(err)
			cancel()
		}()
		next.ServeHTTP(w, r.WithContext(ctx))
		err = nil
	}()
	select {
	case <-load.Done():
		abandon()
		return nil, load.Err()
	case err := <-w.ready:
		if w.streaming {
			w.rest = rest
			stop := context.AfterFunc(client, abandon)
			context.AfterFunc(ctx, func() { stop() })
		}
		return &w.recording, err
	}
}

// A recorder is the ResponseWriter of a load.
type recorder struct {
	recording
	live      http.Header
	limit     int
	streaming bool
	pipe      *io.PipeWriter
	ready     chan error
}

func (w *recorder) Header() http.Header { return w.live }

func (w *recorder) WriteHeader(status int) {
	if w.status == 0 && status >= http.StatusOK {
		w.status, w.header = status, w.live.Clone()
	}
}

func (w *recorder) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if len(w.body)+len(p) > w.limit {
		w.stream()
	}
	if w.streaming {
		return w.pipe.Write(p)
	}
	w.body = append(w.body, p...)
	return len(p), nil
}

// Flush starts a stream, unless the answer is one JSON value, which is of no use in
// parts, or a failure, which a stale answer may replace.
func (w *recorder) Flush() {
	if w.WriteHeader(http.StatusOK); !isJSON(w.header.Get("Content-Type")) && w.status < http.StatusInternalServerError {
		w.stream()
	}
}

func (w *recorder) stream() {
	if !w.streaming {
		w.streaming = true
		w.ready <- nil
	}
}

func (w *recorder) finish(err error) {
	if w.streaming {
		w.pipe.CloseWithError(err)
		return
	}
	w.WriteHeader(http.StatusOK)
	w.ready <- err
}

// relay sends the client an answer as the server gave it.
func (a *recording) relay(x *exchange) {
	copyHeader(x.w.Header(), a.header)
	x.w.Header().Add("Cache-Status", missStatus(x.r)+"; fwd-status="+strconv.Itoa(a.status))
	x.w.WriteHeader(a.status)
	if _, err := x.w.Write(a.body); err != nil || a.rest == nil {
		return
	}
	control, chunk := http.NewResponseController(x.w), make([]byte, 32<<10)
	for {
		_ = control.Flush() // a writer that cannot flush still gets it all
		n, err := a.rest.Read(chunk)
		if _, writeErr := x.w.Write(chunk[:n]); writeErr != nil || err == io.EOF || x.r.Context().Err() != nil {
			return
		}
		if err != nil {
			x.log.Error("graphql: an answer broke off", "error", err)
			panic(http.ErrAbortHandler) // so that the client does not take it for whole
		}
	}
}

// copyHeader sets the headers of an answer. Those that are lists add to what outer
// middleware has set.
func copyHeader(dst, src http.Header) {
	for name, values := range src {
		setHeader(dst, name, values)
	}
}

func setHeader(h http.Header, name string, values []string) {
	if (name == "Vary" || name == "Set-Cookie" || name == "Cache-Status") && len(h[name]) > 0 {
		h[name] = append(h[name], values...)
	} else {
		h[name] = values[:len(values):len(values)]
	}
}
