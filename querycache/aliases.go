package querycache

import (
	"fmt"

	"go.yaml.in/yaml/v3"
)

// An aliasMeter bounds the text that YAML's aliases stand for. Each is read as a
// copy of its anchor, so a small file could otherwise cost as much as a vast one.
type aliasMeter struct {
	sizes map[*yaml.Node]int // of the anchors that have ended
	total int
	err   error
}

// add counts a document's aliases, and fails once those so far are past the limit.
func (m *aliasMeter) add(document *yaml.Node) error {
	if m.sizes == nil {
		m.sizes = map[*yaml.Node]int{}
	}
	m.size(document)
	return m.err
}

// size returns about how many bytes n would take with its aliases written out.
func (m *aliasMeter) size(n *yaml.Node) int {
	if m.err != nil {
		return 0
	}
	if n.Kind == yaml.AliasNode {
		size, ended := m.sizes[n.Alias]
		if m.total += size; !ended {
			m.err = fmt.Errorf("line %d: the alias *%.80s is within its own anchor", n.Line, n.Value)
		} else if m.total > maxFileSize {
			m.err = fmt.Errorf("line %d: the aliases stand for more than the limit of %d MiB", n.Line, maxFileSize>>20)
		}
		return size
	}
	size := len(n.Value) + len(", ")
	for _, child := range n.Content {
		size += m.size(child)
	}
	if n.Anchor != "" {
		m.sizes[n] = size
	}
	return size
}
