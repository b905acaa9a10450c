package reconcile

import (
	"slices"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/yang/tree"
)

// maxPlaces bounds the paths of one read.
const maxPlaces = 16

// placesBefore returns what the attempt has to read before it sends.
func (r *planner) placesBefore() []tree.Path {
	a := &r.attempt
	if r.settings.Traits.Exact {
		return nil
	}
	at := placeSet{paths: r.places(r.unknownInScope())}
	for _, prune := range a.prunes {
		for _, p := range r.placesUnder(prune.Scope) {
			if r.known.mayHaveChanged(p) {
				at.add(p)
			}
		}
	}
	for entry := range r.ledger.DeviceEntries.Among(a.covered.Under(a.subtrees)).Entries() {
		// The change is to take it over, and only a read shows what it has that the models lack.
		if tree.Covered(a.subtrees, entry) {
			at.add(entry)
		}
	}
	for _, list := range r.sharedListsThatShrink() {
		// The order is saved for an undo, and a stream says nothing of it.
		if r.known.mayHaveChanged(list) {
			at.addParent(list)
		}
	}
	return at.paths
}

// unknownInScope returns what the attempt will touch and is not known.
func (r *planner) unknownInScope() leafset.Set {
	a := &r.attempt
	unknown := r.known.unknown
	// An entry that is written by itself counts whole, which a union with a delete in it would hide.
	return unknown.Intersect(a.scope().Union(a.adopted).Union(r.firstEntries(a.lists))).Union(unknown.Intersect(a.writes))
}

// placesUnder returns paths without wildcards that cover some patterns.
func (r *account) placesUnder(patterns []tree.Path) []tree.Path {
	var at placeSet
	for _, p := range patterns {
		if len(p) > 0 {
			at.addPattern(p)
			continue
		}
		// Few devices have all that the model has, so the root is the parts that this one has given, or ought to.
		for _, part := range slices.Concat(r.known.report.Complete, r.known.report.Expected) {
			at.addPattern(part)
		}
		for _, part := range r.partsShownElsewhere() {
			at.add(part)
		}
	}
	return at.paths
}

// partsShownElsewhere returns the top-level nodes in which the device has shown configuration, and has given none whole.
func (r *account) partsShownElsewhere() []tree.Path {
	report := r.known.report
	var parts []tree.Path
	for _, shown := range []*tree.Node{report.Config, report.Mirrors} {
		for top := range shown.Children() {
			if part := (tree.Path{{Schema: top.Schema()}}); !slices.ContainsFunc(report.Complete, part.Covers) {
				parts = append(parts, part)
			}
		}
	}
	return parts
}

// places returns a few paths whose reading tells all about some leaves, and the entries around them.
func (r *planner) places(leaves leafset.Set) []tree.Path {
	lists := slices.Concat(r.attempt.lists, r.ledger.Orders.all(), r.ledger.OrdersToRestore.Lists())
	finder := placeFinder{lists: r.comparison.orders.misplaced.with(lists, Order{}.Verdict)}
	finder.hearsay = r.known.hearsay
	finder.readsEntries = r.known.effect.awaiting
	finder.node(nil, leaves.Tree(), r.known.config, r.dispatched)
	return finder.paths
}

type placeFinder struct {
	placeSet
	lists   Orders // whose order matters
	hearsay leafset.Set
	// readsEntries is for a device that may be about to show its first mirror. From then on
	// an entry is in effect only by a mirror of its own, which a read of a part would miss.
	readsEntries bool
}

func (f *placeFinder) node(p tree.Path, leaves, config, dispatched *tree.Node) {
	// An entry that comes or goes is read whole, for what others may have in it.
	comesOrGoes := config == nil || dispatched == nil
	if leaves.IsEntryOrPresence() && (comesOrGoes || f.readsEntries || leaves.HasOnlyKeys() || f.hasComeByHearsay(p)) {
		f.add(p)
		return
	}
	for s := range leaves.Leaves() {
		if !s.IsKey() {
			f.addParent(p.Child(s))
		}
	}
	for child := range leaves.Children() {
		s := child.Schema()
		at := p.Child(s)
		// Writing one case of a choice removes the others, which lie beside it.
		if s.Case != nil || (s.UserOrdered && f.needsOrder(at, child, config.Child(s))) {
			f.addParent(at)
			continue
		}
		f.node(at, child, config.Child(s), dispatched.Child(s))
	}
	if leaves.IsList() {
		for key, entry := range leaves.Entries() {
			f.node(p.Entry(key), entry, config.Entry(key), dispatched.Entry(key))
		}
	}
}

// hasComeByHearsay reports whether only the stream has told that the entry at p exists. A read of a part would not refute that.
func (f *placeFinder) hasComeByHearsay(p tree.Path) bool {
	for child := range f.hearsay.Tree().At(p).Children() {
		for s := range child.Leaves() {
			if s.Identifies {
				return true
			}
		}
	}
	return false
}

// needsOrder reports whether the user-ordered list at p has to be read whole.
// Entries that are first read one by one would seem to be in the order of the reads (G1).
func (f *placeFinder) needsOrder(p tree.Path, leaves, config *tree.Node) bool {
	return (config == nil && leaves.Len() > 1) || len(f.lists.lacking([]tree.Path{p})) == 0
}

// A placeSet is a few paths that together cover all that were added.
type placeSet struct {
	paths []tree.Path
	depth int // that paths are cut to, once there were too many
}

// addParent adds the node that holds the one at p.
func (s *placeSet) addParent(p tree.Path) {
	if len(p) > 1 {
		p = p.Parent()
	}
	s.add(p)
}

// addPattern adds the longest path that covers all that a pattern matches.
func (s *placeSet) addPattern(p tree.Path) {
	for len(p) > 1 && p.Wild() {
		p = p.Parent()
	}
	switch {
	case len(p) == 0:
	case p.Wild():
		s.add(tree.Path{{Schema: p[0].Schema}})
	case p.AtValue():
		s.addParent(p)
	default:
		s.add(p)
	}
}

func (s *placeSet) add(p tree.Path) {
	if s.depth > 0 && len(p) > s.depth {
		p = p[:s.depth]
	}
	if tree.Covered(s.paths, p) {
		return
	}
	p = slices.Clone(p)
	s.paths = append(slices.DeleteFunc(s.paths, p.Covers), p)
	if len(s.paths) > maxPlaces {
		s.widen()
	}
}

// widen goes one level up, or from the entries of a top-level list to the list.
func (s *placeSet) widen() {
	all := s.paths
	deepest := len(slices.MaxFunc(all, func(a, b tree.Path) int { return len(a) - len(b) }))
	if deepest == 1 && !slices.ContainsFunc(all, func(p tree.Path) bool { return p[0].Keyed }) {
		return
	}
	s.paths = nil
	s.depth = max(deepest-1, 1)
	for _, p := range all {
		if deepest == 1 {
			p = tree.Path{{Schema: p[0].Schema}}
		}
		s.add(p)
	}
}
