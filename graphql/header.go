package graphql

import (
	"iter"
	"net/http"
	"strconv"
	"strings"
)

// transportHeaders are the request headers that stay out of the key, unless a
// response's Vary names them. They are a list of what to leave out, because a
// server can take a caller's identity from any header at all.
const transportHeaders = `
	Accept-Encoding Cache-Control Connection Content-Length Date Dnt Expect If-Modified-Since If-None-Match
	Keep-Alive Pragma Priority Proxy-Connection Referer Te Transfer-Encoding User-Agent Via
	Cdn-Loop Cf-Connecting-Ip Cf-Ray True-Client-Ip X-Forwarded-For X-Real-Ip
	Sec-Ch-Ua Sec-Ch-Ua-Mobile Sec-Ch-Ua-Platform Sec-Fetch-Dest Sec-Fetch-Mode Sec-Gpc`

// traceHeaders name one request. They stay out of the key and of stored responses.
const traceHeaders = `
	B3 Baggage Newrelic Postman-Token Request-Id Sentry-Trace Traceparent Tracestate X-Amz-Cf-Id X-Amzn-Trace-Id
	X-B3-Parentspanid X-B3-Sampled X-B3-Spanid X-B3-Traceid X-Cloud-Trace-Context X-Correlation-Id
	X-Datadog-Parent-Id X-Datadog-Sampling-Priority X-Datadog-Tags X-Datadog-Trace-Id X-Request-Id
	X-Request-Start X-Trace-Id`

// unstoredHeaders are response headers that speak of one exchange, or that the
// cache writes itself.
var unstoredHeaders = headerSet(strings.Fields(traceHeaders + `
	Age Cache-Status Connection Content-Encoding Content-Length Date Etag Keep-Alive Server-Timing
	Trailer Transfer-Encoding`))

func ignoredHeaders(more []string) map[string]bool {
	return headerSet(append(strings.Fields(transportHeaders+traceHeaders), more...))
}

func headerSet(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[http.CanonicalHeaderKey(name)] = true
	}
	return set
}

func isCredential(name string) bool {
	return name == "Authorization" || name == "Cookie" || name == "Proxy-Authorization"
}

// isImplied reports whether a query's header says only what is taken for granted.
// Clients differ in whether they send such a one.
func isImplied(method, name string, values []string) bool {
	if len(values) != 1 {
		return false
	}
	switch value := values[0]; name {
	case "Accept":
		return value == "*/*"
	case "Accept-Language":
		return value == "*"
	case "Content-Type":
		// On a GET it may be what lets the request past a guard against forgery.
		kind, charset, _ := strings.Cut(value, ";")
		return method == http.MethodPost && kind == "application/json" &&
			(charset == "" || strings.EqualFold(strings.TrimSpace(charset), "charset=utf-8"))
	}
	return false
}

// items yields the members of a header that is a list.
func items(values []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, value := range values {
			for item := range strings.SplitSeq(value, ",") {
				if item = strings.TrimSpace(item); item != "" && !yield(item) {
					return
				}
			}
		}
	}
}

// quality returns the weight that an Accept or Accept-Encoding header gives a
// name, which is zero if it does not list it.
func quality(values []string, name string) float64 {
	for item := range items(values) {
		listed, params, _ := strings.Cut(item, ";")
		if !strings.EqualFold(strings.TrimSpace(listed), name) {
			continue
		}
		if _, weight, ok := strings.Cut(params, "q="); ok {
			weight, _, _ = strings.Cut(weight, ";")
			q, _ := strconv.ParseFloat(strings.TrimSpace(weight), 64)
			return q
		}
		return 1
	}
	return 0
}

func acceptsGzip(r *http.Request) bool { return quality(r.Header["Accept-Encoding"], "gzip") > 0 }

// directive returns the value of a Cache-Control directive, and whether it is there.
func directive(h http.Header, name string) (string, bool) {
	for item := range items(h["Cache-Control"]) {
		if listed, value, _ := strings.Cut(item, "="); strings.EqualFold(listed, name) {
			return strings.Trim(value, `"`), true
		}
	}
	return "", false
}

// forbidsReuse reports whether a request or a response wants no stored answer.
func forbidsReuse(h http.Header) bool {
	_, noStore := directive(h, "no-store")
	_, noCache := directive(h, "no-cache")
	return noStore || noCache
}

// matchesETag compares weakly, as If-None-Match does.
func matchesETag(r *http.Request, etag string) bool {
	for item := range items(r.Header["If-None-Match"]) {
		if item == "*" || strings.TrimPrefix(item, "W/") == strings.TrimPrefix(etag, "W/") {
			return true
		}
	}
	return false
}
