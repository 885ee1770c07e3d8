package core

import (
	"context"
	"strings"
)

// A namespace is the prefix that a hub gives the names of the tags that it
// records. The prefix alone is the namespace's "everything".
type namespace string

func namespaceOf(name string) namespace {
	if name == "" {
		return ""
	}
	return namespace("@ns/" + name + "/")
}

// recorded returns the tags as the log keeps them.
func (n namespace) recorded(tags []Tag) []Tag {
	if n == "" {
		return tags
	}
	out := make([]Tag, len(tags))
	for i, t := range tags {
		t.Name = string(n) + t.Name
		out[i] = t
	}
	return out
}

// watched returns the recorded tags that can reach dependencies on the given
// ones: the namespace's own, and users' tags that have no namespace.
func (n namespace) watched(tags []Tag) []Tag {
	if n == "" {
		return tags
	}
	out := append(n.recorded(tags), Tag{Name: string(n)})
	for _, t := range tags {
		if !t.isOwn() {
			out = append(out, t)
		}
	}
	return out
}

// isOwn reports whether the tag is a hub's rather than a user's.
func (t Tag) isOwn() bool { return strings.HasPrefix(t.Name, "@") }

// A namespacedLog is the part of a log that concerns one namespace.
type namespacedLog struct {
	Log
	ns namespace
}

func (l namespacedLog) Append(ctx context.Context, tags []Tag) (Cursor, error) {
	return l.Log.Append(ctx, l.ns.recorded(tags))
}

func (l namespacedLog) Read(ctx context.Context, since Cursor) (Changes, error) {
	changes, err := l.Log.Read(ctx, since)
	var ours []Tag
	for _, t := range changes.Tags {
		if name, ok := strings.CutPrefix(t.Name, string(l.ns)); ok || !t.isOwn() {
			t.Name = name
			ours = append(ours, t)
		}
	}
	changes.Tags = ours
	return changes, err
}

func (l namespacedLog) Changed(ctx context.Context, questions []Question) ([]bool, error) {
	wide := make([]Question, len(questions))
	for i, q := range questions {
		wide[i] = Question{q.Since, l.ns.watched(q.Tags)}
	}
	return l.Log.Changed(ctx, wide)
}
