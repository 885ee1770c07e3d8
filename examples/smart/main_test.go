package main

import (
	"context"
	"fmt"
	"os"
)

func Example() {
	if err := run(context.Background(), os.Stdout); err != nil {
		fmt.Println(err)
	}
	// Output:
	// first read:       366 days, 12676 bytes
	// nothing changed:  366 days,    65 bytes
	// a sale in Norway: 366 days,    65 bytes
	// a sale in Chile:  367 days, 12709 bytes
}
