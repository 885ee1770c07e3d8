package dashboard

import (
	"errors"
	"net/http"
	"slices"

	"github.com/freshet-go/freshet/internal/loopback"
)

// policy lets the page load only its own files, and makes the browser refuse any
// script that would turn text into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

func protect(header http.Header) {
	header.Set("Content-Security-Policy", policy)
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cache-Control", "no-store")
}

var (
	proxyHeaders = []string{"Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-Ip"}
	errNotLocal  = errors.New("dashboard: it answers only direct requests from this machine, to localhost or a loopback address; " +
		"Options.Authorize can admit others")
)

// fromThisMachine is the default for Options.Authorize. The host matters because
// any site can point its own name at 127.0.0.1, and then read it as its own.
func fromThisMachine(r *http.Request) error {
	proxied := slices.ContainsFunc(proxyHeaders, func(name string) bool { return r.Header[name] != nil })
	if proxied || !loopback.Is(r.RemoteAddr) || !loopback.Is(r.Host) {
		return errNotLocal
	}
	return nil
}

// fromAnotherSite reports whether a browser sent r for some other page. That page
// could not read the answer, but could time it, and load the backends.
func fromAnotherSite(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	return site == "cross-site" || site == "same-site"
}
