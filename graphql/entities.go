package graphql

import (
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/freshet-go/freshet/core"
	"github.com/freshet-go/freshet/strategies/graph"
)

// dependOnResponse makes the entry being loaded depend on what the plan can return,
// and on the entities in data.
func dependOnResponse(ctx context.Context, p *plan, data map[string]any) {
	e := entities{rows: map[string]bool{}, anyRow: map[string]bool{}}
	e.visit(p.shape, data)
	core.DependOnAnyRow(ctx, slices.AppendSeq(slices.Clone(p.anyRow), maps.Keys(e.anyRow))...)
	core.DependOn(ctx, slices.AppendSeq(slices.Clone(p.tags), maps.Keys(e.rows))...)
}

// entities gathers the tags of the objects in a response.
type entities struct {
	rows map[string]bool
	// anyRow holds the domains of entities whose key the response does not show.
	anyRow map[string]bool
}

func (e *entities) visit(at *shape, value any) {
	if list, ok := value.([]any); ok {
		for _, item := range list {
			e.visit(at, item)
		}
		return
	}
	// A null is an entity with no key: any row may come to fill its place.
	object, _ := value.(map[string]any)
	identity := object
	if at.unclear {
		identity = nil
	}
	name, _ := identity[at.typename].(string)
	for _, declared := range at.types {
		for _, t := range declared.objects {
			if t.isEntity() && (name == "" || name == t.name || len(at.types) > 1) {
				e.add(at, t, identity)
			}
		}
	}
	for field, child := range at.children {
		if inner, ok := object[field]; ok {
			e.visit(child, inner)
		}
	}
}

func (e *entities) add(at *shape, t *typeInfo, object map[string]any) {
	values := make([]string, len(t.keys))
	for i, key := range t.keys {
		switch v := object[at.keys[keyField{t, key}]].(type) {
		case string:
			values[i] = v
		case json.Number:
			values[i] = v.String()
		default:
			e.anyRow[t.domain] = true
			return
		}
	}
	e.rows[t.rowTag(graph.CompositeKey(values...))] = true
}
