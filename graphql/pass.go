package graphql

import (
	"context"
	"net/http"
	"time"
)

// pass hands the request to the server, and its answer to the client.
func (x *exchange) pass(status string) {
	w := &passWriter{ResponseWriter: x.w, x: *x, cacheStatus: "freshet; " + status}
	if x.req != nil {
		w.tags, w.unseen = x.req.changes()
		w.unseen = w.unseen && x.r.Method != http.MethodGet && x.r.Method != http.MethodHead
	}
	ctx := x.r.Context()
	if w.mutates() {
		// If the server went on unwatched, it could commit after the invalidation.
		var cancel context.CancelFunc
		ctx, cancel = linger(ctx, x.opts.Timeout)
		defer cancel()
	}
	returned := false
	defer func() {
		if !returned {
			w.status = http.StatusInternalServerError
			w.invalidate()
		}
	}()
	x.next.ServeHTTP(w, x.outgoing(ctx))
	returned = true
	w.WriteHeader(http.StatusOK)
	_ = w.release() // the client has left
}

// linger returns a context that ends a while after its parent does.
func linger(parent context.Context, grace time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	stop := context.AfterFunc(parent, func() {
		timer := time.AfterFunc(grace, cancel)
		context.AfterFunc(ctx, func() { timer.Stop() })
	})
	return ctx, func() {
		stop()
		cancel()
	}
}

// A passWriter adds Cache-Status to an answer. It holds back a mutation's answer,
// or each part of a streamed one, until what it changed has been invalidated.
type passWriter struct {
	http.ResponseWriter
	x           exchange
	cacheStatus string
	tags        []string
	// unseen means that the request may hold a mutation that the cache cannot read.
	unseen bool

	status int
	sent   bool // the header has gone to the client
	held   []byte
}

func (w *passWriter) mutates() bool { return len(w.tags) > 0 || w.unseen }

// Unwrap lets an [http.ResponseController] set deadlines.
func (w *passWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *passWriter) WriteHeader(status int) {
	switch {
	case status < http.StatusOK:
		w.ResponseWriter.WriteHeader(status)
	case w.status == 0:
		w.status = status
		if w.Header().Add("Cache-Status", w.cacheStatus); !w.mutates() {
			_ = w.release() // nothing is held
		}
	}
}

func (w *passWriter) Write(p []byte) (int, error) {
	if w.WriteHeader(http.StatusOK); !w.mutates() {
		return w.ResponseWriter.Write(p)
	}
	if w.held = append(w.held, p...); len(w.held) > w.x.opts.Limits.ResponseBytes {
		return len(p), w.release()
	}
	return len(p), nil
}

func (w *passWriter) Flush() {
	if w.WriteHeader(http.StatusOK); w.mutates() && isJSON(w.Header().Get("Content-Type")) {
		return // one JSON value is of no use in parts
	}
	if w.sent && len(w.held) == 0 || w.release() == nil {
		_ = http.NewResponseController(w.ResponseWriter).Flush() // Flusher has no way to say so
	}
}

// release invalidates, and then sends what was held.
func (w *passWriter) release() error {
	w.invalidate()
	if !w.sent {
		w.sent = true
		w.ResponseWriter.WriteHeader(w.status)
	}
	if len(w.held) == 0 {
		return nil
	}
	_, err := w.ResponseWriter.Write(w.held)
	w.held = w.held[:0]
	return err
}

func (w *passWriter) invalidate() {
	// What neither the cache nor the server could read changed nothing.
	if refused := w.status >= http.StatusBadRequest && w.status < http.StatusInternalServerError; w.unseen && !refused {
		w.x.invalidate(append([]string{w.x.allTag}, w.tags...))
	} else {
		w.x.invalidate(w.tags)
	}
}

// invalidate records a mutation's changes, even if its client has left.
func (x *exchange) invalidate(tags []string) {
	if len(tags) == 0 {
		return
	}
	// The mutation has happened, so its answer goes out whatever the log does.
	if err := x.hub.Invalidate(context.WithoutCancel(x.r.Context()), tags...); err != nil {
		x.log.Warn("graphql: other processes have yet to learn of a mutation", "error", err)
	}
}
