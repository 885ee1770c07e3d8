// Package freshet is a caching framework. A hit is as fast as an in-process cache's,
// and once a change is recorded no process serves the old value beyond a chosen bound.
//
// This package has no API. Start with [github.com/freshet-go/freshet/core], which
// defines caches. The folder backends has the places that hold them, and strategies
// the rules that end their entries; querycache and graphql stand on both.
package freshet

// With this, "go get github.com/freshet-go/freshet" fetches all that core needs.
import _ "github.com/freshet-go/freshet/core"
