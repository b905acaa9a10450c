package journal

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/lifecycle"
	"github.com/opstate/opstate/internal/core/reconcile"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/edittext"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A tree is written whole again once its deltas outweigh it, so that costs O(1) a change.
const (
	deltaOverhead = 256
	minCompaction = 64 << 10
)

// A treeKind is a tree of the Image that is stored as a whole and deltas after it.
type treeKind struct {
	name string
	// format1 is the name that it had in format 1, if that was another.
	format1 string
	// marks says that its leaves are verdicts, and not configuration.
	marks bool
	// isIntent says that it holds what the device is to have or to lose. None of that may be dropped in silence.
	isIntent bool
	get      func(*lifecycle.Image) *tree.Node
	set      func(*lifecycle.Image, *tree.Node)
}

// Some places in treeKinds.
const (
	runningTree = iota
	ephemeralTree
	startupTree
	pendingDeletesTree
)

var treeKinds = [...]treeKind{
	runningTree:        configTree("running", func(i *lifecycle.Image) **tree.Node { return &i.Running }).ofIntent(),
	ephemeralTree:      configTree("ephemeral", func(i *lifecycle.Image) **tree.Node { return &i.Ephemeral }).ofIntent(),
	startupTree:        configTree("startup", func(i *lifecycle.Image) **tree.Node { return &i.Startup }).ofIntent(),
	pendingDeletesTree: ledgerSet("pending-deletes", "remnants", func(l *reconcile.Ledger) *leafset.Set { return &l.PendingDeletes }).ofIntent(),
	configTree("system", func(i *lifecycle.Image) **tree.Node { return &i.Device.System }),
	ledgerSet("pending-writes", "owed", func(l *reconcile.Ledger) *leafset.Set { return &l.PendingWrites }),
	ledgerSet("restores", "restore", func(l *reconcile.Ledger) *leafset.Set { return &l.Restores }).ofIntent(),
	ledgerSet("unsent", "", func(l *reconcile.Ledger) *leafset.Set { return &l.Unsent }),
	ledgerSet("sent", "", func(l *reconcile.Ledger) *leafset.Set { return &l.Sent }),
	ledgerSet("superseded", "", func(l *reconcile.Ledger) *leafset.Set { return &l.Superseded }),
	ledgerSet("displaced", "", func(l *reconcile.Ledger) *leafset.Set { return &l.Displaced.Values }),
	ledgerSet("displaced-unseen", "", func(l *reconcile.Ledger) *leafset.Set { return &l.Displaced.Unseen }),
	ledgerSet("displaced-lapsed", "", func(l *reconcile.Ledger) *leafset.Set { return &l.Displaced.Lapsed }),
	{
		name: "verdicts", marks: true,
		get: func(i *lifecycle.Image) *tree.Node { return i.Device.Ledger.Verdicts.Tree() },
		set: func(i *lifecycle.Image, n *tree.Node) { i.Device.Ledger.Verdicts = status.MapOf(n) },
	},
	{
		name: "device-entries", marks: true,
		get: func(i *lifecycle.Image) *tree.Node { return i.Device.Ledger.DeviceEntries.Tree() },
		set: func(i *lifecycle.Image, n *tree.Node) { i.Device.Ledger.DeviceEntries = leafset.EntriesOf(n) },
	},
}

func (k treeKind) ofIntent() treeKind {
	k.isIntent = true
	return k
}

func configTree(name string, field func(*lifecycle.Image) **tree.Node) treeKind {
	return treeKind{
		name: name,
		get:  func(i *lifecycle.Image) *tree.Node { return *field(i) },
		set:  func(i *lifecycle.Image, n *tree.Node) { *field(i) = n },
	}
}

func ledgerSet(name, format1 string, field func(*reconcile.Ledger) *leafset.Set) treeKind {
	return treeKind{
		name: name, format1: format1,
		get: func(i *lifecycle.Image) *tree.Node { return field(&i.Device.Ledger).Tree() },
		set: func(i *lifecycle.Image, n *tree.Node) { *field(&i.Device.Ledger) = leafset.Of(n) },
	}
}

// storedTree is a tree as the store has it.
type storedTree struct {
	root        *tree.Node
	first, next uint64 // the numbers of its keys
	whole, rest int    // the bytes of the first, and of the others
	// stale says that the keys hold more than root, so that it has to be written whole.
	stale bool
}

// save adds to b what makes s the tree root.
func (s *storedTree) save(b *batch, kind treeKind, root *tree.Node) {
	if s.root == root && !s.stale {
		return
	}
	diff := b.diff
	if kind.marks {
		diff = diffMarks
	}
	prefix := treeKeys + kind.name + "/"
	var data edittext.Text
	if root != nil && !s.stale {
		data = diff(s.root, root)
		s.root = root
		if data.Size() == 0 {
			return
		}
		s.rest += data.Size() + deltaOverhead
	}
	s.root = root
	switch {
	case s.first == s.next && !s.stale:
		s.whole = data.Size()
		s.rest = 0
	case s.stale || root == nil || s.rest > max(s.whole, minCompaction):
		for ; s.first < s.next; s.first++ {
			b.drop(seqKey(prefix, s.first))
		}
		data = diff(nil, root)
		s.whole = data.Size()
		s.rest = 0
		s.stale = false
	}
	if data.Size() > 0 {
		b.putText(seqKey(prefix, s.next), data)
		s.next++
	}
}

// Marks are stored one to a line. Cause 0 takes one away.
//
//	path <tab> cause <tab> "reason"
//
// The path of a presence container stands for its Self.
func diffMarks(from, to *tree.Node) edittext.Text {
	var lines []byte
	tree.DiffLeaves(from, to, func(p tree.Path, c tree.LeafChange) {
		if v := status.Of(c.New); v != status.Of(c.Old) {
			lines = fmt.Appendf(edittext.AppendPath(lines, leafset.DataPath(p)), "\t%d\t%q\n", v.Cause, v.Reason)
		}
	})
	return edittext.TextOf(lines)
}

// patchMarks returns root after some lines of marks, with keys that are no marks in it.
func patchMarks(r edittext.Reader, root *tree.Node, lines []byte) (*tree.Node, error) {
	e := tree.NewEditor()
	for line := range bytes.Lines(lines) {
		fields := bytes.Split(bytes.TrimSuffix(line, []byte("\n")), []byte("\t"))
		if len(fields) != 3 {
			return nil, edittext.ErrDamaged()
		}
		cause, errCause := strconv.ParseUint(string(fields[1]), 10, 8)
		reason, errReason := strconv.Unquote(string(fields[2]))
		p, misfit := r.Path(string(fields[0]))
		if errCause != nil || errReason != nil || (misfit != nil && misfit.Code == fault.Internal) {
			return nil, edittext.ErrDamaged()
		}
		if misfit == nil && len(p) > 0 && !p.AtValue() && p.Last().Schema.Self != nil {
			p = p.Child(p.Last().Schema.Self)
		} else if misfit != nil || !p.AtValue() {
			r.Misfit(fault.New(fault.UnknownPath, "the model has no such leaf"))
			continue
		}
		leaf := p.Last().Schema
		root = e.Update(root, p.Parent(), func(n *tree.Node) *tree.Node {
			if n == nil {
				n = e.New(leaf.Parent)
			}
			return e.SetLeaf(n, leaf, status.Verdict{Cause: status.Cause(cause), Reason: reason}.Mark())
		})
	}
	return root, nil
}
