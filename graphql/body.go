package graphql

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
)

var errTooLarge = errors.New("too large")

// readWire reads as much of a request's body as holds operations. It returns the
// whole body again, or nil if that is w.body.
func (c *Cache) readWire(r *http.Request) (w wire, whole io.Reader, refused *refusal) {
	limits := &c.opts.Limits
	w = wire{method: r.Method, contentType: r.Header.Get("Content-Type"), encoding: r.Header.Get("Content-Encoding"), query: r.URL.RawQuery}
	if len(w.query) > limits.BodyBytes {
		return w, nil, tooLarge(limits)
	}
	if r.Body == nil || r.Body == http.NoBody {
		return w, nil, nil
	}
	if mediaType(w.contentType) == "multipart/form-data" {
		if whole, fits := w.readUpload(r.Body, limits.BodyBytes); fits {
			return w, whole, nil
		}
		return w, nil, tooLarge(limits)
	}
	body, err := readAtMost(r.Body, r.ContentLength, limits.BodyBytes)
	if w.body = body; err == nil && w.encoding == "gzip" {
		if plain, zipErr := gunzip(body, limits.BodyBytes); zipErr == nil {
			w.body, w.encoding, w.contentType, whole = plain, "", "", bytes.NewReader(body)
		} else if errors.Is(zipErr, errTooLarge) {
			err = zipErr
		}
	}
	switch {
	case err == nil:
		return w, whole, nil
	case errors.Is(err, errTooLarge):
		return w, nil, tooLarge(limits)
	}
	if limited, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return w, nil, tooLarge(&Limits{BodyBytes: int(limited.Limit)})
	}
	return w, nil, &refusal{http.StatusBadRequest, "BAD_REQUEST", "reading the request: " + err.Error()}
}

// readUpload takes the operations from the first part of a multipart request,
// and leaves the files unread. It reports false if they run past the limit.
func (w *wire) readUpload(body io.Reader, limit int) (whole io.Reader, fits bool) {
	var seen bytes.Buffer
	_, attributes, _ := mime.ParseMediaType(w.contentType)
	form := multipart.NewReader(io.TeeReader(io.LimitReader(body, int64(limit)), &seen), attributes["boundary"])
	// The boundary differs each time. Until the operations are found, the body is one
	// that nothing can be read from.
	w.contentType, w.body = "multipart/form-data", []byte("-")
	if part, err := form.NextPart(); err == nil && part.FormName() == "operations" {
		if operations, err := io.ReadAll(part); err == nil && len(operations) > 0 {
			w.body = operations
		} else if err != nil && seen.Len() == limit {
			return nil, false
		}
	}
	return io.MultiReader(&seen, body), true
}

// readAtMost reads all of r, whose size is given if it is not negative.
func readAtMost(r io.Reader, size int64, limit int) ([]byte, error) {
	if size > int64(limit) {
		return nil, errTooLarge
	}
	// A stated size is believed only so far, since stating one costs a client nothing.
	data := make([]byte, 0, min(max(size, 0), 64<<10)+1)
	for {
		n, err := r.Read(data[len(data):cap(data)])
		switch data = data[:len(data)+n]; {
		case len(data) > limit:
			return nil, errTooLarge
		case err == io.EOF:
			return data, nil
		case err != nil:
			return nil, err
		case len(data) == cap(data):
			data = append(data, make([]byte, bytes.MinRead)...)[:len(data)]
		}
	}
}

func gunzip(data []byte, limit int) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	return readAtMost(r, -1, limit)
}
