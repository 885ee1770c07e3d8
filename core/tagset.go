package core

import (
	"maps"
	"slices"
)

// A tagSet holds at most limit tags. Past that it trades tags for coarser ones
// that overlap all they did, so none is ever lost. It is not safe for concurrent
// use.
type tagSet struct {
	limit int
	tags  map[Tag]struct{}
}

func (s *tagSet) add(tags ...Tag) {
	for _, t := range tags {
		if s.covers(t) {
			continue
		}
		if s.tags == nil {
			s.tags = map[Tag]struct{}{}
		}
		s.tags[t] = struct{}{}
		if len(s.tags) > s.limit {
			s.collapse()
		}
	}
}

func (s *tagSet) covers(t Tag) bool {
	for _, coarser := range [...]Tag{t, withoutKey(t), onlyName(t), {}} {
		if _, ok := s.tags[coarser]; ok {
			return true
		}
	}
	return false
}

func withoutKey(t Tag) Tag { return Tag{Name: t.Name, Tenant: t.Tenant} }
func onlyName(t Tag) Tag   { return Tag{Name: t.Name} }

// collapse replaces the largest group of tags by the one tag above them: rows by
// their domain, failing that tenants by all, failing that all by everything.
func (s *tagSet) collapse() {
	for _, coarsen := range [...]func(Tag) Tag{withoutKey, onlyName} {
		sizes := map[Tag]int{}
		var largest Tag
		for t := range s.tags {
			group := coarsen(t)
			if sizes[group]++; sizes[group] > sizes[largest] {
				largest = group
			}
		}
		if sizes[largest] > 1 {
			maps.DeleteFunc(s.tags, func(t Tag, _ struct{}) bool { return coarsen(t) == largest })
			s.tags[largest] = struct{}{}
			return
		}
	}
	s.tags = map[Tag]struct{}{{}: {}}
}

func (s *tagSet) list() []Tag {
	if len(s.tags) == 0 {
		return nil
	}
	return slices.AppendSeq(make([]Tag, 0, len(s.tags)), maps.Keys(s.tags))
}

// addText adds the dependencies that a tenant's entry has on users' tags.
func (s *tagSet) addText(tags []string, tenant string) {
	for _, tag := range tags {
		s.add(DependencyTag(tag, tenant))
	}
}
