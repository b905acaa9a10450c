package adapter

import (
	"fmt"
	"maps"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/device/hint"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
	"github.com/opstate/opstate/translate"
)

// coverage is how much of a device's configuration one link has been told.
type coverage struct {
	areas []*area
	// withoutDeletes is where the stream does not tell that something has gone.
	withoutDeletes []tree.Path
}

// An area is one watched path.
type area struct {
	path     *gnmi.Path
	patterns []tree.Path
	// See southbound.Gaps.
	unwatched, sampled bool
	// isUnsynced says that the stream has not marked the end of its first values.
	isUnsynced bool
	// hasPresence says that the model has presence containers here. No stream tells of an empty one.
	hasPresence bool
	// isPresent says that a read of the root has shown data here, and seemsAbsent that neither it nor the stream has.
	isPresent, seemsAbsent bool
	// hasMirrors says that a poll has given those.
	hasMirrors bool

	// answered says that a poll has given its configuration, and streamLeavesOut that one had more than the stream.
	answered, streamLeavesOut bool
}

func newCoverage(root *schema.Node, watched []*gnmi.Path, gaps southbound.Gaps, offer *hint.Offer) (coverage, error) {
	among := func(paths []*gnmi.Path, path *gnmi.Path) bool {
		return slices.ContainsFunc(paths, func(other *gnmi.Path) bool { return other == path || proto.Equal(other, path) })
	}
	var c coverage
	var seen []*gnmi.Path
	for _, path := range slices.Concat(gaps.Unwatched, watched, gaps.Sampled) {
		if among(seen, path) {
			continue
		}
		seen = append(seen, path)
		patterns, err := gnmiwire.Patterns(root, path)
		if err != nil {
			return c, fmt.Errorf("the driver asks for a poll of %v", err)
		}
		a := &area{path: path, patterns: patterns, unwatched: among(gaps.Unwatched, path), sampled: among(gaps.Sampled, path)}
		if offer != nil {
			a.isUnsynced = offer.IsUnsynced && !a.unwatched
			a.isPresent = among(offer.Present, path)
			a.hasPresence = slices.ContainsFunc(patterns, func(p tree.Path) bool { return len(p) == 0 || hasPresence(p.Last().Schema) })
		}
		c.areas = append(c.areas, a)
		if a.unwatched || a.sampled {
			c.withoutDeletes = append(c.withoutDeletes, patterns...)
		}
	}
	return c, nil
}

func hasPresence(s *schema.Node) bool {
	return s.Config && (s.Presence || slices.ContainsFunc(s.Children, hasPresence))
}

// isStreamed reports whether the stream gives the area's configuration.
func (a *area) isStreamed(in *intake) bool {
	if a.unwatched || a.streamLeavesOut || (a.isUnsynced && !a.answered) {
		return false
	}
	// A stream that has none here may leave it out, whatever it has elsewhere. Only a read can tell.
	return !slices.ContainsFunc(a.patterns, func(p tree.Path) bool { return !in.streamsConfig(p) })
}

// isFollowed reports whether the stream also tells of each change to it.
func (c *coverage) isFollowed(a *area, in *intake) bool {
	// A gap may be only part of a watched path.
	hasGap := slices.ContainsFunc(c.withoutDeletes, func(gap tree.Path) bool { return tree.Covered(a.patterns, gap) })
	return !a.sampled && !hasGap && a.isStreamed(in)
}

// onChange returns the areas that the device has taken an ON_CHANGE subscription for.
func (c *coverage) onChange() []*area {
	return slices.DeleteFunc(slices.Clone(c.areas), func(a *area) bool { return a.unwatched || a.sampled })
}

// sample notes that some patterns are sampled beside the stream. Mere state makes no gap.
func (c *coverage) sample(patterns []tree.Path) {
	for _, p := range patterns {
		gap, hasMirrors := mirrorPath(p)
		if (hasMirrors || p.Last().Schema.Config) && !tree.Covered(c.withoutDeletes, gap) {
			c.withoutDeletes = append(c.withoutDeletes, gap)
		}
	}
}

// mayLackMirrors reports whether a stream that may be unfinished has to stand for a poll.
func (c *coverage) mayLackMirrors() bool {
	return slices.ContainsFunc(c.areas, func(a *area) bool { return a.isUnsynced && !a.hasMirrors })
}

// paths returns a Report's Complete, Followed and Checked.
func (c *coverage) paths(in *intake) (complete, followed, checked []tree.Path) {
	for _, a := range c.areas {
		if a.answered || a.isStreamed(in) {
			complete = append(complete, a.patterns...)
		}
		if !c.isFollowed(a, in) {
			continue
		}
		followed = append(followed, a.patterns...)
		if a.answered {
			checked = append(checked, a.patterns...)
		}
	}
	return complete, followed, checked
}

// expected returns a Report's Expected. areNamed says that the user has named the areas.
func (c *coverage) expected(areNamed bool) []tree.Path {
	var patterns []tree.Path
	for _, a := range c.areas {
		if areNamed || (!a.unwatched && !a.seemsAbsent) {
			patterns = append(patterns, a.patterns...)
		}
	}
	return patterns
}

// hasMoreLeaves reports whether read has a leaf that streamed lacks, keys aside.
func hasMoreLeaves(read, streamed *tree.Node) bool {
	return !tree.Without.Of(read, streamed).Walk(nil, func(p tree.Path, _ tree.Leaf) bool { return p.Last().Schema.Identifies })
}

// partialEntries is the list entries whose configuration has more than the model has a place for.
type partialEntries struct {
	// nodes has, by its text, the path of each node in which something was skipped.
	nodes map[string]tree.Path
	tree  *tree.Node
}

// take replaces what is known within an answer's patterns.
func (e *partialEntries) take(root *schema.Node, a answer) {
	nodes := map[string]tree.Path{}
	for text, p := range e.nodes {
		if !tree.Covered(a.inConfig, p) {
			nodes[text] = p
		}
	}
	for text := range a.strays {
		for _, pattern := range nearestNodes(root, text, a.inConfig) {
			nodes[pattern.String()] = pattern
			if !a.config.Contains(pattern) || pattern.Wild() {
				// Where a path does not say which entry it is in, it may be any.
				for _, p := range matches(a.config, pattern.Instances()) {
					nodes[p.String()] = p
				}
			}
		}
	}
	if maps.EqualFunc(nodes, e.nodes, slices.Equal) {
		return
	}
	e.nodes = nodes
	e.tree = nil
	editor := tree.NewEditor()
	for _, p := range nodes {
		for len(p) > 0 && !p.Last().Keyed && !p.Last().Schema.Presence {
			p = p.Parent()
		}
		if len(p) > 0 && !p.Wild() && !e.tree.Contains(p) {
			e.tree = editor.Graft(e.tree, p, editor.Empty(p.Last()))
		}
	}
}

// nearestNodes returns the patterns of the longest part of a path that the model has, or failing that, otherwise.
func nearestNodes(root *schema.Node, text string, otherwise []tree.Path) []tree.Path {
	path, err := translate.ParsePath(text)
	for err == nil && len(path.GetElem()) > 0 {
		if patterns, err := gnmiwire.Patterns(root, path); err == nil {
			return patterns
		}
		path.Elem = path.GetElem()[:len(path.GetElem())-1]
	}
	return otherwise
}
