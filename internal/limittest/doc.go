// Package limittest tests that input far past each stated limit is refused before
// it can use much memory. It has a process to itself, so that the memory can be
// counted.
package limittest
