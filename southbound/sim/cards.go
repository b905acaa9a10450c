package sim

import (
	"slices"
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

const digits = "0123456789"

// slotOf returns the slot in a name of the form eth1/0.
func slotOf(name string) (slot string, ok bool) {
	head, port, _ := strings.Cut(name, "/")
	slot = strings.TrimLeftFunc(head, func(r rune) bool { return ('a' <= r && r <= 'z') || ('A' <= r && r <= 'Z') })
	return slot, slot != head && isNumber(slot) && isNumber(port)
}

func isNumber(s string) bool { return s != "" && strings.TrimLeft(s, digits) == "" }

// missingCard says why the entry at step has no hardware, if it has none.
func missingCard(cards [slots]card, step tree.Step) (reason string, missing bool) {
	if !step.Keyed || step.Schema.Name != "interface" {
		return "", false
	}
	for i := range step.Schema.Keys {
		text, ok := slotOf(step.Key.Text(i))
		if !ok {
			continue
		}
		if slot, err := strconv.Atoi(text); err == nil && slot < slots && cards[slot].present {
			break
		}
		return "Linecard " + text + " is not available", true
	}
	return "", false
}

func compareCards(was, now [slots]card) (arrived, left bool) {
	for slot := range slots {
		arrived = arrived || (now[slot].present && !was[slot].present)
		left = left || (was[slot].present && !now[slot].present)
	}
	return arrived, left
}

// withoutMissingCards returns root less the entries that have no card, and a verdict for each.
func withoutMissingCards(root *tree.Node, cards [slots]card) (*tree.Node, []device.Verdict) {
	var verdicts []device.Verdict
	var visit func(tree.Path, *tree.Node)
	visit = func(p tree.Path, n *tree.Node) {
		for child := range n.Children() {
			s := child.Schema()
			if s.Kind != schema.List {
				visit(append(p, tree.Step{Schema: s}), child)
				continue
			}
			for key, entry := range child.Entries() {
				at := append(p, tree.Step{Schema: s, Key: key, Keyed: true})
				if reason, missing := missingCard(cards, at.Last()); missing {
					verdicts = append(verdicts, device.Verdict{Path: slices.Clone(at), Waiting: true, Reason: reason})
				} else {
					visit(at, entry)
				}
			}
		}
	}
	visit(make(tree.Path, 0, usualDepth), root)

	e := tree.NewEditor()
	for _, v := range verdicts {
		root = e.Remove(root, v.Path)
	}
	return root, verdicts
}
