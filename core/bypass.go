package core

// readDirectly answers a read that bypasses the cache. The provider runs in the
// caller's goroutine, because it may be using the caller's transaction.
func (c *Typed[K, V]) readDirectly(r *read, wants []want[K, V]) error {
	if c.hub.closed.Load() {
		return ErrClosed
	}
	if r.parent != nil {
		// What is read here may never be committed, so nothing made from it is shared.
		r.parent.withhold()
	}
	r.view = c.hub.follower.view.Load()
	var open []*want[K, V]
	for i := range wants {
		switch w := &wants[i]; {
		case r.peek:
			c.answerDirectly(r, w, *new(V), ErrNotFound)
		case !c.admit(r, w):
		case c.batch != nil && len(wants) > 1 && !w.alone:
			open = append(open, w)
		default:
			c.callDirectly(r, []*want[K, V]{w})
		}
	}
	if len(open) > 0 {
		c.callDirectly(r, open)
	}
	return nil
}

func (c *Typed[K, V]) callDirectly(r *read, wants []*want[K, V]) {
	addresses := make([]*address[K], len(wants))
	for i, w := range wants {
		addresses[i] = &w.address
	}
	l := c.newLoad(&r.demand, addresses)
	defer l.ended.Store(true)
	for i, got := range c.call(l.context(r.ctx), addresses, "") {
		c.answerDirectly(r, wants[i], got.value, got.err)
	}
}

func (c *Typed[K, V]) answerDirectly(r *read, w *want[K, V], value V, err error) {
	e := c.newEntry(&w.address, value, "", &extra{err: err}, r.view, c.newLifespan(0, never, forever))
	w.answer = answer[K, V]{entry: e, source: FromProvider}
	c.countAnswer(FromProvider, false, e.loaded-r.now)
}
