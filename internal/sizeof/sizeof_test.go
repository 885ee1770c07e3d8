package sizeof_test

import (
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
	"unsafe"

	"github.com/freshet-go/freshet/internal/sizeof"
)

const word = int64(unsafe.Sizeof(0))

type link struct{ next *link }

func TestCountsWhatIsReachableOnce(t *testing.T) {
	ring := &link{new(link)}
	ring.next.next = ring
	var long *link
	for range 100_000 {
		long = &link{long}
	}
	blob := make([]byte, 10, 1000)
	for name, c := range map[string]struct{ got, want int64 }{
		"number":       {sizeof.Of(int32(1)), 4},
		"nil":          {sizeof.Of[any](nil), 2 * word},
		"string":       {sizeof.Of("abc"), 2*word + 3},
		"capacity":     {sizeof.Of(blob), 3*word + 1000},
		"shared slice": {sizeof.Of([2][]byte{blob, blob}), 6*word + 1000},
		"unexported":   {sizeof.Of(struct{ s any }{"abc"}), 4*word + 3},
		"cycle":        {sizeof.Of(ring), 3 * word},
		"long list":    {sizeof.Of(long), 100_001 * word},
		"time":         {sizeof.Of(time.Now()), int64(unsafe.Sizeof(time.Time{}))},
	} {
		if c.got != c.want {
			t.Errorf("%s: got %d, want %d", name, c.got, c.want)
		}
	}
}

func TestCyclicMapEnds(t *testing.T) {
	m := map[string]any{}
	m["self"] = m
	if got := sizeof.Of(m); got < 100 || got > 1000 {
		t.Errorf("got %d", got)
	}
}

func TestLockedStateIsNotRead(t *testing.T) {
	type guarded struct {
		mu     sync.Mutex
		Public string
		memo   string
	}
	g := &guarded{Public: "abc", memo: strings.Repeat("x", 1000)}
	g.mu.Lock()
	defer g.mu.Unlock()
	if got, want := sizeof.Of(g), word+int64(unsafe.Sizeof(*g))+3; got != want {
		t.Errorf("got %d, want %d", got, want)
	}
}

func TestEstimateIsNearTheHeap(t *testing.T) {
	type album struct {
		Title  string
		Tracks []int64
	}
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	before := heap()
	albums := map[string]*album{}
	for i := range 20_000 {
		albums["album "+strconv.Itoa(i)] = &album{strings.Repeat("t", i%50), make([]int64, i%20)}
	}
	actual := heap() - before
	if got := sizeof.Of(albums); got < actual*3/4 || got > actual*5/4 {
		t.Errorf("estimated %d bytes; the heap grew by %d", got, actual)
	}
}
