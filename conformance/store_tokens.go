package conformance

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/freshet-go/freshet/core"
)

var tokenRules = []rule[stores]{
	{"TokenIsTakenOnce", tokenTakenOnce},
	{"ExpiredTokenIsAbsent", tokenExpires},
	{"TokenHasOneWinner", tokenOneWinner},
	{"TokensAreApartFromRecords", tokenApartFromRecords},
}

func (s stores) putToken(t *testing.T, token core.Record) {
	t.Helper()
	must(t, "PutToken", s.a.(core.TokenStore).PutToken(t.Context(), token))
}

// expectToken takes a token. An empty want stands for absent.
func (s stores) expectToken(t *testing.T, key, want string) {
	t.Helper()
	got, err := s.b.(core.TokenStore).TakeToken(t.Context(), key)
	must(t, "TakeToken", err)
	if string(got) != want || want == "" && got != nil {
		t.Fatalf("TakeToken returned %q (nil: %t), want %q", got, got == nil, want)
	}
}

func tokenTakenOnce(t *testing.T, s stores) {
	for i, value := range awkwardBytes() {
		s.expectToken(t, s.key(i), "")
		s.putToken(t, record(s.key(i), value, time.Hour))
	}
	for i, value := range awkwardBytes() {
		s.expectToken(t, s.key(i), value)
		s.expectToken(t, s.key(i), "")
	}
}

func tokenExpires(t *testing.T, s stores) {
	s.putToken(t, record(s.key(0), "kept", time.Hour))
	s.putToken(t, record(s.key(1), "brief", brief))
	s.putToken(t, record(s.key(2), "briefer", time.Microsecond))
	time.Sleep(2 * brief) // polling would take the token
	s.expectToken(t, s.key(0), "kept")
	s.expectToken(t, s.key(1), "")
	s.expectToken(t, s.key(2), "")
}

func tokenOneWinner(t *testing.T, s stores) {
	for _, key := range s.keys(5) {
		s.putToken(t, record(key, "prize", time.Hour))
		var winners atomic.Int32
		together(t, 100, func(consumer int) {
			got, err := s.either(consumer).(core.TokenStore).TakeToken(t.Context(), key)
			if err != nil {
				t.Errorf("TakeToken: %v", err)
			}
			if got != nil {
				winners.Add(1)
			}
		})
		if n := winners.Load(); n != 1 {
			t.Fatalf("%d of 100 consumers got the token", n)
		}
	}
}

func tokenApartFromRecords(t *testing.T, s stores) {
	k := s.keys(1)
	s.putToken(t, record(k[0], "token", time.Hour))
	s.expect(t, k, "")
	s.set(t, record(k[0], "record", time.Hour))
	s.expectToken(t, k[0], "token")
	s.expectToken(t, k[0], "")
	s.expect(t, k, "record")
}
