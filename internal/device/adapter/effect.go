package adapter

import (
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// hidden stands, among the written leaves, for one whose value on the device is not known.
var hidden = schema.Value{Kind: schema.Withheld}

// effect decides what a device's holdings say is configured, and what is in effect.
//
// A leaf is in effect when its mirror says so. Reading it back is proof only
// where no mirror can be expected, and effect learns where that is.
type effect struct {
	// written has the write-only leaves that the device acknowledged. They hide what it reports.
	written *tree.Node

	mirrors    *tree.Node            // as far as seen has taken them in
	seen       map[*schema.Node]bool // the leaves whose mirror the device has ever reported
	unmirrored map[*schema.Node]bool // those that it has shown to have none
	exempt     []tree.Path           // those that the operator says have none
	// awaiting is set while a device that has never shown configuration gets the chance to show a mirror.
	awaiting bool
	known    bool // it has had that chance, or has shown some

	configuredRule, effectiveRule tree.Rule
	configuredMemo, effectiveMemo tree.Memo
}

// The inputs of both rules.
const (
	inConfig = iota
	inWritten
	inMirrors
)

func (f *effect) init(exempt []tree.Path) {
	f.seen, f.unmirrored, f.exempt = map[*schema.Node]bool{}, map[*schema.Node]bool{}, exempt
	// A device need not report the key sources of an entry that it has.
	finish := func(e tree.Editor, _ tree.Inputs, out *tree.Node) *tree.Node { return e.WithKeySources(out) }
	f.configuredRule = tree.Rule{
		Inputs: 2, Revives: true, Finish: finish,
		Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) {
			return nil, in[inConfig] == nil && in[inWritten].IsEntryOrPresence()
		},
		Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf { return writtenOr(in, in[inConfig]) },
	}
	f.effectiveRule = tree.Rule{Inputs: 3, Revives: true, Finish: finish, Whole: f.whole, Leaf: f.leaf, Keep: f.keep}
}

func writtenOr(in *tree.Leaves, otherwise tree.Leaf) tree.Leaf {
	if written := in[inWritten]; written.Exists() {
		return written.If(written.Value != hidden)
	}
	return otherwise
}

func (f *effect) leaf(p tree.Path, in *tree.Leaves) tree.Leaf {
	if in[inMirrors].Exists() && !tree.Covered(f.exempt, p) {
		return writtenOr(in, in[inMirrors])
	}
	return writtenOr(in, in[inConfig].If(f.readBackProves(p.Last().Schema) || tree.Covered(f.exempt, p)))
}

func (f *effect) readBackProves(leaf *schema.Node) bool {
	return leaf.Mirror == nil || f.unmirrored[leaf] || !f.expectsMirrors()
}

func (f *effect) expectsMirrors() bool { return len(f.seen) > 0 || f.awaiting }

// whole leaves out an entry that the device does not have in effect at all, as
// when its card is missing, along with those of its leaves that have no mirror.
func (f *effect) whole(s *schema.Node, in tree.Inputs) (*tree.Node, bool) {
	if in[inMirrors] != nil {
		return nil, false
	}
	if in[inConfig] == nil {
		return nil, in[inWritten].IsEntryOrPresence()
	}
	return nil, in[inConfig].IsEntryOrPresence() && f.seen[keySource(s)]
}

func (f *effect) keep(in tree.Inputs) bool {
	if in[inMirrors] != nil {
		return true
	}
	source := keySource(in[inConfig].Schema())
	return source == nil || f.readBackProves(source)
}

// of returns what h says is configured, and what is in effect.
func (f *effect) of(h holdings) (configured, effective *tree.Node) {
	f.see(h)
	return f.configuredMemo.Of(&f.configuredRule, h.config, f.written),
		f.effectiveMemo.Of(&f.effectiveRule, h.config, f.written, h.mirrors)
}

// see notes the leaves that h has the first mirror of.
func (f *effect) see(h holdings) {
	tree.DiffLeaves(f.mirrors, h.mirrors, func(_ tree.Path, c tree.LeafChange) {
		if s := c.Schema; s.Mirror != nil && !f.seen[s] {
			if len(f.seen) == 0 || s.Identifies || f.unmirrored[s] {
				f.reconsider()
			}
			f.seen[s] = true
			delete(f.unmirrored, s)
		}
	})
	f.mirrors = h.mirrors
	// Derived state does not tell whether configuration would be mirrored.
	f.known = f.known || !f.awaiting && !h.sameConfiguration(holdings{})
}

// reconsider drops what was derived under the old knowledge of the device.
func (f *effect) reconsider() { f.effectiveMemo = tree.Memo{} }

// await begins or ends the time in which an unknown device may show its first mirror.
func (f *effect) await(begin bool) {
	if begin && !f.known || !begin && f.awaiting {
		f.awaiting, f.known = begin, true
		f.reconsider()
	}
}

// learn concludes that the device has no mirror for the leaves of config, which
// it has had time enough to apply, unless it has shown one.
func (f *effect) learn(config *tree.Node, proven func(tree.Path) bool) {
	config.Walk(nil, func(p tree.Path, _ tree.Leaf) bool {
		if s := p.Last().Schema; s.Mirror != nil && !f.seen[s] && !f.unmirrored[s] && f.entriesInEffect(p) && proven(p) {
			f.unmirrored[s] = true
			f.reconsider()
		}
		return true
	})
}

// entriesInEffect reports whether no entry on the way to p is known not to be.
func (f *effect) entriesInEffect(p tree.Path) bool {
	for i, step := range p {
		if step.Keyed && f.seen[keySource(step.Schema)] && f.mirrors.At(p[:i+1]) == nil {
			return false
		}
	}
	return true
}

// resume takes in the first holdings of a link. The device may have restarted,
// so the write-only leaves count as missing, and are sent again.
func (f *effect) resume(h holdings) {
	e := tree.NewEditor()
	f.written.Walk(nil, func(p tree.Path, _ tree.Leaf) bool {
		if !p.Last().Schema.Identifies {
			f.written = e.Put(f.written, p, hidden, 0)
		}
		return true
	})
	// Later links teach nothing: they may find our own writes, still unapplied.
	first := !f.known
	if f.see(h); first && len(f.seen) > 0 {
		f.learn(h.config, func(tree.Path) bool { return true })
	}
}

// acknowledge takes the write-only leaves of an accepted order as applied.
func (f *effect) acknowledge(o *order) {
	e := tree.NewEditor()
	for _, p := range o.removals {
		f.written = removeWithShells(e, f.written, p, isShell)
	}
	for _, ed := range o.writeOnly {
		f.written = e.Put(f.written, ed.Path, ed.Value, 0)
	}
}
