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
	lostSection    = "-lost"
)

// encodeOriginal returns the content of the section that has a name, and the sections that follow it.
func encodeOriginal(name string, d original.Data) edittext.Text {
	text := edittext.Tree(d.Values.Tree())
	var orders, unmoved []tree.Edit
	for _, o := range d.Orders.All() {
		orders = append(orders, tree.Edit{Op: tree.Reorder, Path: o.Path, Order: o.Keys})
		if len(o.Unmoved) > 0 {
			unmoved = append(unmoved, tree.Edit{Op: tree.Reorder, Path: o.Path, Order: o.Unmoved})
		}
	}
	text.Section(name+ordersSection, edittext.TextOf(edittext.Encode(orders)))
	text.Section(name+unmovedSection, edittext.TextOf(edittext.Encode(unmoved)))
	text.Section(name+lostSection, edittext.Tree(d.Lost.Tree()))
	return text
}

func decodeOriginal(name string, sections map[string][]tree.Edit) original.Data {
	unmoved := map[string][]tree.Key{}
	for _, ed := range sections[name+unmovedSection] {
		unmoved[ed.Path.String()] = ed.Order
	}
	var orders []original.Order
	for _, ed := range sections[name+ordersSection] {
		orders = append(orders, original.Order{Path: ed.Path, Keys: ed.Order, Unmoved: unmoved[ed.Path.String()]})
	}
	return original.Data{
		Values: leafset.Of(tree.Patch(nil, sections[name]...)),
		Orders: original.OrdersOf(orders...),
		Lost:   leafset.Of(tree.Patch(nil, sections[name+lostSection]...)),
	}
}
