package graph_test

import (
	"testing"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/graph"
)

func TestABypassingMutationEvictsWhatItWouldStore(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{})
	p.load(oneQuery, oneData)
	p.load(twoQuery, twoData)
	if data := must(p.Mutate(core.Bypass(p.ctx), p.query(renameQuery), answering(renameData), graph.Effects{})); string(data) != renameData {
		t.Fatalf("got %s", data)
	}
	p.now().wantMissing(oneQuery, "album")
	p.now().want(twoQuery, twoData)
}

func TestWhatABypassingWatchFetchesIsNotStored(t *testing.T) {
	p := newProcess(t, core.Config{}, graph.Spec{})
	if data := must(first(p.Watch(core.Bypass(p.ctx), p.query(oneQuery), answering(oneData)))); string(data) != oneData {
		t.Fatalf("got %s", data)
	}
	p.now().wantMissing(oneQuery, "album")
}
