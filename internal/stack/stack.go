// Package stack readies a new goroutine for deep calls.
package stack

// size leaves a stack at 16 KiB, the largest that the runtime keeps at hand.
const size = 10 << 10

// Grow enlarges the calling goroutine's stack now, while it has no frames to move.
// A driver's calls would otherwise have it copied two or three times.
func Grow() { reserve(-1) }

// reserve has a large frame, which it touches only for an index that Grow never gives.
//
//go:noinline
func reserve(index int) byte {
	if index < 0 {
		return 0
	}
	var room [size]byte
	room[index] = 1
	return room[index/2]
}
