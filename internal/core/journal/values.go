package journal

import (
	"maps"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/reconcile"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/core/txn"
	"github.com/opstate/opstate/internal/wire/edittext"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// The small values of a space. What the schema no longer describes is left out when they are read.

// A decision is its sync-id, and since format 2, a zero byte and its id.
func encodeDecision(d txn.Decision) []byte { return []byte(d.SyncID + "\x00" + d.ID) }

func decodeDecision(seq uint64, value []byte) txn.Decision {
	syncID, id, _ := strings.Cut(string(value), "\x00")
	return txn.Decision{Seq: seq, SyncID: syncID, ID: id}
}

func pathText(p tree.Path) string { return string(edittext.AppendPath(nil, p)) }

func parsePaths(root *schema.Node, texts ...string) []tree.Path {
	var paths []tree.Path
	for _, text := range texts {
		if p, misfit := (edittext.Reader{Root: root}).Path(text); misfit == nil {
			paths = append(paths, p)
		}
	}
	return paths
}

type storedHabits struct {
	Decided    bool     `json:"decided"`
	Mirrored   []string `json:"mirrored,omitempty"`
	Unmirrored []string `json:"unmirrored,omitempty"`
}

func encodeHabits(h *reconcile.Habits) []byte {
	texts := func(leaves map[*schema.Node]bool) []string {
		var all []string
		for leaf := range leaves {
			var p tree.Path
			for s := leaf; s.Parent != nil; s = s.Parent {
				p = append(p, tree.Step{Schema: s})
			}
			slices.Reverse(p)
			all = append(all, pathText(p))
		}
		slices.Sort(all)
		return all
	}
	return marshal(storedHabits{h.Decided, texts(h.Mirrored), texts(h.Unmirrored)})
}

func (s storedHabits) decode(root *schema.Node) *reconcile.Habits {
	leaves := func(texts []string) map[*schema.Node]bool {
		all := map[*schema.Node]bool{}
		for _, p := range parsePaths(root, texts...) {
			if p.AtValue() {
				all[p.Last().Schema] = true
			}
		}
		return all
	}
	return &reconcile.Habits{Decided: s.Decided, Mirrored: leaves(s.Mirrored), Unmirrored: leaves(s.Unmirrored)}
}

type storedOrder struct {
	Path   string       `json:"path"`
	Cause  status.Cause `json:"cause,omitempty"`
	Reason string       `json:"reason,omitempty"`
}

func encodeOrders(orders reconcile.Orders) []byte {
	if len(orders) == 0 {
		return nil
	}
	var stored []storedOrder
	for _, name := range slices.Sorted(maps.Keys(orders)) {
		o := orders[name]
		stored = append(stored, storedOrder{pathText(o.Path), o.Verdict.Cause, o.Verdict.Reason})
	}
	return marshal(stored)
}

func decodeOrders(root *schema.Node, stored []storedOrder) reconcile.Orders {
	orders := reconcile.Orders{}
	for _, o := range stored {
		for _, p := range parsePaths(root, o.Path) {
			if len(p) > 0 && p.Last().Schema.Kind == schema.List {
				orders[p.String()] = reconcile.Order{Path: p, Verdict: status.Verdict{Cause: o.Cause, Reason: o.Reason}}
			}
		}
	}
	return orders
}

type storedPrune struct {
	Seq    uint64   `json:"seq"`
	Scope  []string `json:"scope"`
	Spared string   `json:"spared,omitempty"` // as edits
}

func encodePrunes(prunes []reconcile.Prune) []byte {
	if len(prunes) == 0 {
		return nil
	}
	stored := make([]storedPrune, len(prunes))
	for i, prune := range prunes {
		stored[i].Seq = prune.Seq
		stored[i].Spared = string(edittext.Encode(tree.Diff(nil, prune.Spared.Tree())))
		for _, p := range prune.Scope {
			stored[i].Scope = append(stored[i].Scope, pathText(p))
		}
	}
	return marshal(stored)
}

func decodePrunes(root *schema.Node, stored []storedPrune) ([]reconcile.Prune, error) {
	var prunes []reconcile.Prune
	for _, s := range stored {
		edits, err := edittext.Reader{Root: root, Misfit: leaveOut}.Sections([]byte(s.Spared))
		if err != nil {
			return nil, err
		}
		spared := leafset.Of(tree.Patch(nil, edits[""]...))
		prunes = append(prunes, reconcile.Prune{Seq: s.Seq, Scope: parsePaths(root, s.Scope...), Spared: spared})
	}
	return prunes, nil
}
