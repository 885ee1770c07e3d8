package gqlclient

import (
	"context"
	"fmt"

	"github.com/freshet-go/freshet/strategies/graph"
)

// A Policy says where the answer to a query comes from. A mutation always goes to
// the server.
type Policy uint8

const (
	// CacheFirst asks the server only if the graph lacks a field.
	CacheFirst Policy = iota
	// NetworkOnly asks the server, and stores the answer.
	NetworkOnly
	// CacheOnly never asks the server. If the graph lacks a field, the error is a
	// [*graph.IncompleteError].
	CacheOnly
	// CacheAndNetwork answers from the graph if it can, and asks the server in any
	// case: [Client.Do] in the background, and [Client.Watch] before it goes on.
	CacheAndNetwork
)

func (p Policy) check() error {
	if p > CacheAndNetwork {
		return fmt.Errorf("gqlclient: there is no Policy %d", p)
	}
	return nil
}

type (
	policyKey  struct{}
	effectsKey struct{}
)

// WithPolicy returns a context whose queries have the given policy.
func WithPolicy(ctx context.Context, policy Policy) context.Context {
	return context.WithValue(ctx, policyKey{}, policy)
}

func policyOf(ctx context.Context, fallback Policy) Policy {
	if policy, ok := ctx.Value(policyKey{}).(Policy); ok {
		return policy
	}
	return fallback
}

// WithEffects returns a context whose mutations have the given effects.
func WithEffects(ctx context.Context, effects graph.Effects) context.Context {
	return context.WithValue(ctx, effectsKey{}, effects)
}

func effectsOf(ctx context.Context) graph.Effects {
	effects, _ := ctx.Value(effectsKey{}).(graph.Effects)
	return effects
}
