package core

// A Hub joins a set of backends and keeps every cache defined on it fresh.
type Hub struct{}
