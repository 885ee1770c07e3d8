package observe_test

import (
	"log"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/observe"
)

func Example() {
	observer, err := observe.New(observe.Options{}) // the global providers
	if err != nil {
		log.Fatal(err)
	}
	hub, err := core.New(core.Config{Observer: observer})
	if err != nil {
		log.Fatal(err)
	}
	stop, err := observer.Measure(hub)
	if err != nil {
		log.Fatal(err)
	}
	defer hub.Close()
	defer func() { _ = stop() }()
	// Output:
}
