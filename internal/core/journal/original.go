package journal

import (
	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/original"
	"github.com/opstate/opstate/internal/wire/edittext"
	"github.com/opstate/opstate/internal/yang/tree"
)

// What a change found on the device is stored as a section of values. Since
// format 2 others may follow, whose names are that section's with these endings.
const (
	ordersSection  = "-orders"
	unmovedSection = "-unmoved"
	prunedSection  = "-pruned"
	lostSection    = "-lost"
	thinnedSection = "-thinned"
	intactSection  = "-intact"
	claimedSection = "-claimed"
)

// encodeOriginal returns the content of the section that has a name, and the sections that follow it.
func encodeOriginal(name string, d original.Data) edittext.Text {
	text := edittext.Tree(d.Values.Tree())
	addKeys := func(section string, keysOf func(original.Order) []tree.Key) {
		var edits []tree.Edit
		for _, o := range d.Orders.All() {
			if keys := keysOf(o); len(keys) > 0 {
				edits = append(edits, tree.Edit{Op: tree.Reorder, Path: o.Path, Order: keys})
			}
		}
		text.Section(name+section, edittext.TextOf(edittext.Encode(edits)))
	}
	addKeys(ordersSection, func(o original.Order) []tree.Key { return o.Keys })
	addKeys(unmovedSection, func(o original.Order) []tree.Key { return o.Unmoved })
	addKeys(prunedSection, func(o original.Order) []tree.Key { return o.Pruned })
	text.Section(name+lostSection, edittext.Tree(d.Lost.Tree()))
	text.Section(name+thinnedSection, edittext.Tree(d.Thinned.Tree()))
	text.Section(name+intactSection, edittext.Tree(d.Intact.Tree()))
	var claimed []byte
	for entry := range d.Claimed.All() {
		// A removal is the one edit that is only a path.
		claimed = append(claimed, edittext.Encode([]tree.Edit{{Op: tree.Remove, Path: entry}})...)
	}
	text.Section(name+claimedSection, edittext.TextOf(claimed))
	return text
}

func decodeOriginal(name string, sections map[string][]tree.Edit) original.Data {
	keysByList := func(section string) map[string][]tree.Key {
		keys := map[string][]tree.Key{}
		for _, ed := range sections[name+section] {
			keys[ed.Path.String()] = ed.Order
		}
		return keys
	}
	unmoved := keysByList(unmovedSection)
	pruned := keysByList(prunedSection)
	var orders []original.Order
	for _, ed := range sections[name+ordersSection] {
		list := ed.Path.String()
		orders = append(orders, original.Order{Path: ed.Path, Keys: ed.Order, Unmoved: unmoved[list], Pruned: pruned[list]})
	}
	leaves := func(section string) leafset.Set { return leafset.Of(tree.Patch(nil, sections[name+section]...)) }
	d := original.Data{
		Values: leaves(""), Orders: original.OrdersOf(orders...),
		Lost: leaves(lostSection), Thinned: leaves(thinnedSection), Intact: leaves(intactSection),
	}
	for _, ed := range sections[name+claimedSection] {
		d.Claimed = d.Claimed.With(ed.Path)
	}
	return d
}
