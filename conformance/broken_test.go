package conformance_test

import (
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/freshet-go/freshet/conformance"
	"github.com/freshet-go/freshet/core"
)

// A flaw is one way to break a part. The empty flaw is none.
type flaw string

// A subject is a part that can be built with a flaw, and the rule that must catch
// each flaw.
type subject struct {
	name     string
	suite    func(*testing.T, flaw)
	caughtBy map[flaw]string
}

var subjects = []subject{
	{"Local", runLocal, localFlaws},
	{"Store", runStore, storeFlaws},
	{"Log", runLog, logFlaws},
	{"Strategy", runStrategy, strategyFlaws},
	{"EndToEnd", runEndToEnd, endToEndFlaws},
}

var endToEndFlaws = map[flaw]string{
	"queues writes":          "EachTierAnswersInTurn",  // the Local
	"stores text":            "ValuesSurviveEveryTier", // the Store
	"locks for ever":         "LoadLockMakesOneLoad",
	"records one tag a call": "AwkwardTagsAreDistinct", // the Log
	"passes over a change":   "InvalidationReachesBothHubs",
	"denies every change":    "NewHubTrustsOnlyFreshEntries",
}

func runEndToEnd(t *testing.T, f flaw) {
	store, log := newMapStore(f), &sliceLog{flaw: f}
	conformance.EndToEnd(t, func(*testing.T) core.Config {
		return core.Config{Local: newMapLocal(f, conformance.Size{Entries: 1000}), Store: store, Log: log}
	})
}

// Without this, a rule might "catch" a flaw by failing everything.
func TestSuitesPassUnbrokenParts(t *testing.T) {
	for _, s := range subjects {
		t.Run(s.name, func(t *testing.T) { s.suite(t, "") })
	}
}

// A failure cannot be taken back, so the broken parts run in another process: this
// same test, with childVariable set.
func TestSuitesCatchBrokenParts(t *testing.T) {
	const childVariable = "FRESHET_CONFORMANCE_BROKEN"
	if os.Getenv(childVariable) != "" {
		conformance.SetPatience(150 * time.Millisecond)
		for _, s := range subjects {
			for f := range s.caughtBy {
				t.Run(s.name+"_"+string(f), func(t *testing.T) { s.suite(t, f) })
			}
		}
		return
	}

	var mustFail []string
	for _, s := range subjects {
		for f, rule := range s.caughtBy {
			mustFail = append(mustFail, t.Name()+"/"+s.name+"_"+strings.ReplaceAll(string(f), " ", "_")+"/"+rule)
		}
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.timeout=5m", "-test.run="+strings.Join(mustFail, "$|")+"$")
	child.Env = append(os.Environ(), childVariable+"=1")
	output, err := child.CombinedOutput()
	for _, name := range mustFail {
		if !strings.Contains(string(output), "--- FAIL: "+name+" ") {
			t.Errorf("%s did not fail", name)
		}
	}
	if t.Failed() {
		t.Logf("%v\n%s", err, output)
	}
}
