package graphql

import (
	"regexp"
	"strings"
)

var wordStart = regexp.MustCompile(`([a-z0-9])([A-Z])`)

func snakeCase(name string) string {
	return strings.ToLower(wordStart.ReplaceAllString(name, "${1}_${2}"))
}

func (s *schema) spellEntities() {
	s.spelled = map[string][]*typeInfo{}
	for _, t := range s.types {
		if t.isEntity() {
			for _, name := range [...]string{t.snake, t.snake + "s", t.snake + "es", strings.TrimSuffix(t.snake, "y") + "ies"} {
				s.spelled[name] = append(s.spelled[name], t)
			}
		}
	}
}

// entitiesIn returns the entity types that a run of words in a name spells.
func (s *schema) entitiesIn(name string) []*typeInfo {
	var found []*typeInfo
	words := strings.Split(snakeCase(name), "_")
	for start := range words {
		for end := start + 1; end <= len(words); end++ {
			found = append(found, s.spelled[strings.Join(words[start:end], "_")]...)
		}
	}
	return found
}

// isReference reports whether a field or an argument holds the key of an entity.
func isReference(name string, t *typeInfo) bool {
	snake := snakeCase(name)
	return t.name == "ID" || strings.HasSuffix(snake, "_id") || strings.HasSuffix(snake, "_ids")
}

// drawnFrom returns the entity types that a scalar field's name says its value comes
// from, as albumCount and artistName do. A policy's tags take the place of this guess.
func (s *schema) drawnFrom(f *fieldInfo) []*typeInfo {
	if len(f.tags) > 0 || f.result.isComposite() || isReference(f.Name, f.result) && f.Type.Elem == nil {
		return nil
	}
	return s.entitiesIn(f.Name)
}
