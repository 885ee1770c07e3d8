package rediscache

import "sync"

// A witness remembers what this process has seen of the log. A server cannot
// tell that it was rolled back, or that another took changes in its place, so
// each script is given these facts to check; see lua/open.lua.
type witness struct {
	mu      sync.Mutex
	highest uint64  // of the heads reported
	wrote   receipt // of the last change, if its server could be failed over
}

// A receipt says which server recorded a change, and when.
type receipt struct {
	server string
	seq    uint64
}

func (w *witness) recall() (highest uint64, wrote receipt) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.highest, w.wrote
}

// note takes in the reply of a script that was told of a receipt.
func (w *witness) note(told receipt, r logReply, appended bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.highest = max(w.highest, r.head.seq)
	if w.wrote == told && told.server != r.server {
		w.wrote = receipt{} // the new server has acted on it
	}
	if !appended || r.server == "" {
		return
	}
	if w.wrote.server == "" || w.wrote.server == r.server {
		w.wrote = receipt{r.server, w.highest}
	} else {
		// Two primaries took changes at once. Whichever is left must be told.
		w.wrote = receipt{"several", w.highest}
	}
}
