package testenv

import (
	"context"
	"net"
	"net/url"
	"sync"
	"time"
)

// A Proxy is a TCP link to a server that a test can break. Its methods are safe
// for concurrent use.
type Proxy struct {
	listener net.Listener
	url      url.URL
	workers  sync.WaitGroup

	mu      sync.Mutex
	target  string
	latency time.Duration
	flowing chan struct{}      // closed unless the link is silent
	open    context.Context    // ended while the link is cut
	cut     context.CancelFunc // ends open
}

// StartProxy starts a healthy link to target, which is a host and port or a URL.
func StartProxy(t T, target string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", loopback(0))
	check(t, "starting a proxy", err)
	p := &Proxy{listener: listener, target: target, flowing: make(chan struct{})}
	if u, err := url.Parse(target); err == nil && u.Host != "" {
		p.url, p.target = *u, u.Host
	}
	p.url.Host = p.Addr()
	p.open, p.cut = context.WithCancel(context.Background())
	close(p.flowing)
	p.workers.Go(p.accept)
	t.Cleanup(func() {
		_ = listener.Close()
		p.Cut()
		p.workers.Wait()
	})
	return p
}

// Addr returns the proxy's host and port.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// URL returns the URL given to [StartProxy], with the proxy's address.
func (p *Proxy) URL() string { return p.url.String() }

// Silence holds back all bytes in both directions, on old and new connections,
// and closes nothing. They are delivered when the link heals.
func (p *Proxy) Silence() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.silent() {
		p.flowing = make(chan struct{})
	}
}

func (p *Proxy) silent() bool {
	select {
	case <-p.flowing:
		return false
	default:
		return true
	}
}

// Cut resets every connection, and each new one, until the link heals. Bytes
// that were held back are lost.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut()
}

// Delay makes bytes take d to cross the link in each direction.
func (p *Proxy) Delay(d time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.latency = d
}

// Retarget sends new connections to another host and port, as a failover behind
// one address does.
func (p *Proxy) Retarget(addr string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.target = addr
}

// Heal undoes Silence, Cut and Delay.
func (p *Proxy) Heal() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.latency = 0
	if p.silent() {
		close(p.flowing)
	}
	if p.open.Err() != nil {
		p.open, p.cut = context.WithCancel(context.Background())
	}
}

func (p *Proxy) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		p.mu.Lock()
		open, target := p.open, p.target
		p.mu.Unlock()
		p.workers.Go(func() { p.serve(open, client, target) })
	}
}

func (p *Proxy) serve(open context.Context, client net.Conn, target string) {
	defer func() {
		if tcp, ok := client.(*net.TCPConn); ok && open.Err() != nil {
			_ = tcp.SetLinger(0)
		}
		_ = client.Close()
	}()
	server, err := new(net.Dialer).DialContext(open, "tcp", target)
	if err != nil {
		return
	}
	defer server.Close()

	ctx, end := context.WithCancel(open)
	defer end()
	for _, pair := range [][2]net.Conn{{client, server}, {server, client}} {
		chunks := make(chan chunk, 64)
		p.workers.Go(func() { p.receive(ctx, pair[0], chunks) })
		p.workers.Go(func() {
			defer end()
			p.deliver(ctx, chunks, pair[1])
		})
	}
	<-ctx.Done()
}

type chunk struct {
	data []byte // nil at the end of the stream
	due  time.Time
}

func (p *Proxy) receive(ctx context.Context, from net.Conn, chunks chan<- chunk) {
	buf := make([]byte, 32<<10)
	for {
		n, _ := from.Read(buf)
		p.mu.Lock()
		c := chunk{append([]byte(nil), buf[:n]...), time.Now().Add(p.latency)}
		p.mu.Unlock()
		select {
		case chunks <- c:
		case <-ctx.Done():
			return
		}
		if n == 0 {
			return
		}
	}
}

func (p *Proxy) deliver(ctx context.Context, chunks <-chan chunk, to net.Conn) {
	for {
		c, ok := next(ctx, chunks)
		if ok && time.Until(c.due) > 0 {
			_, ok = next(ctx, time.After(time.Until(c.due)))
		}
		p.mu.Lock()
		flowing := p.flowing
		p.mu.Unlock()
		if next(ctx, flowing); !ok || ctx.Err() != nil || c.data == nil {
			return
		}
		if _, err := to.Write(c.data); err != nil {
			return
		}
	}
}

// next receives from c, and reports false if ctx ends first.
func next[V any](ctx context.Context, c <-chan V) (v V, ok bool) {
	select {
	case v = <-c:
		return v, true
	case <-ctx.Done():
		return v, false
	}
}
