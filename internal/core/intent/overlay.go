package intent

import (
	"slices"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Masked says what c asks of running or of the overlay that intended does not show, or returns "" (G1).
func (c *Change) Masked() string {
	if c.After.Ephemeral == nil {
		return ""
	}
	if p := c.maskedWrite(); p != nil {
		return p.String() + " is masked by the ephemeral overlay"
	}
	if list := c.overruledOrder(); list != nil {
		return "the order of " + list.String() + " in the ephemeral overlay has no effect, since running's entries keep their places"
	}
	return ""
}

// maskedWrite returns a leaf or an entry that c writes to running or deletes from it, and that the overlay has otherwise.
func (c *Change) maskedWrite() tree.Path {
	written := named(c.Running, c.After.Running).Union(leafset.Removed(c.Before.Running, c.After.Running))
	return written.Filter(func(p tree.Path, _ schema.Value) bool {
		return !p.Last().Schema.Same(leafset.ValueAt(c.After.Running, p), leafset.ValueAt(c.After.Intended, p))
	}).First()
}

// overruledOrder returns a list whose order in the overlay c names or upsets, and that intended has in another.
// The overlay wins for values only: intended has running's entries first, in running's order.
func (c *Change) overruledOrder() tree.Path {
	placing := c.placesBy(c.Ephemeral, c.Before.Ephemeral, c.After.Ephemeral)
	var overruled tree.Path
	check := func(list tree.Path, _, _ *tree.Node) {
		if !c.After.keepsOverlayOrder(list) && (c.Before.keepsOverlayOrder(list) || !placing(list).Empty()) {
			overruled = slices.Clone(list)
		}
	}
	tree.ChangedOrderedLists(c.Before.Intended, c.After.Intended, check)
	tree.ChangedOrderedLists(c.Before.Ephemeral, c.After.Ephemeral, check)
	tree.ChangedOrderedLists(nil, named(c.Ephemeral, c.After.Ephemeral).Tree(), check)
	for _, ed := range c.Ephemeral {
		if ed.Insert.Where != tree.First || ed.Path.AtValue() {
			continue
		}
		// One entry has no order of its own, but it can be asked to come first.
		list := ed.Path.Parent().Child(ed.Path.Last().Schema)
		if keys := c.After.Ephemeral.At(list).Keys(); len(keys) > 0 && keys[0] != c.After.Intended.At(list).Keys()[0] {
			return list
		}
	}
	return overruled
}

// keepsOverlayOrder reports whether intended has the overlay's entries of a list in the overlay's order.
func (c Config) keepsOverlayOrder(list tree.Path) bool {
	keys := c.Ephemeral.At(list).Keys()
	return len(keys) < 2 || slices.Equal(keys, tree.CommonKeys(c.Intended.At(list).Keys(), keys))
}
