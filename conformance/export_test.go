package conformance

import "time"

// SetPatience shortens the wait of rules that are expected to fail.
func SetPatience(d time.Duration) { patience = d }
