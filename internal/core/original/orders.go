package original

import (
	"maps"
	"slices"

	"github.com/opstate/opstate/internal/yang/tree"
)

// An Order is that of a user-ordered list which has someone else's entries.
type Order struct {
	Path tree.Path
	Keys []tree.Key
	// Unmoved is the entries that the gateway has left alone. If those come to be in
	// another order, someone else has arranged the list since, and that stands.
	Unmoved []tree.Key
	// Pruned is the entries that it has removed. If someone has made one anew, it has their place.
	Pruned []tree.Key
}

// PutBack returns the keys of the list as it is now, with each entry that was moved
// behind the one that it used to follow. The others keep their order among themselves.
func (o Order) PutBack(keys []tree.Key) []tree.Key {
	unmoved := tree.CommonKeys(o.Unmoved, keys)
	isMoved := map[tree.Key]bool{}
	var arranged []tree.Key
	followers := map[tree.Key][]tree.Key{}
	passed := 0 // of unmoved
	for _, key := range tree.CommonKeys(o.Keys, keys) {
		switch {
		case passed < len(unmoved) && key == unmoved[passed]:
			passed++
			continue
		case passed == 0:
			arranged = append(arranged, key)
		default:
			followers[unmoved[passed-1]] = append(followers[unmoved[passed-1]], key)
		}
		isMoved[key] = true
	}
	for _, key := range keys {
		if !isMoved[key] {
			arranged = append(append(arranged, key), followers[key]...)
		}
	}
	return arranged
}

// Orders has at most one Order for each list. It never changes, and is comparable. The zero Orders is empty.
type Orders struct{ byPath *map[string]Order }

// OrdersOf returns a set of orders.
func OrdersOf(orders ...Order) Orders {
	if len(orders) == 0 {
		return Orders{}
	}
	byPath := make(map[string]Order, len(orders))
	for _, order := range orders {
		byPath[order.Path.String()] = order
	}
	return Orders{&byPath}
}

// At returns the order of a list, and whether there is one.
func (o Orders) At(list tree.Path) (Order, bool) {
	if o.byPath == nil {
		return Order{}, false
	}
	order, found := (*o.byPath)[list.String()]
	return order, found
}

// All returns the orders, sorted by path.
func (o Orders) All() []Order {
	if o.byPath == nil {
		return nil
	}
	var all []Order
	for _, name := range slices.Sorted(maps.Keys(*o.byPath)) {
		all = append(all, (*o.byPath)[name])
	}
	return all
}

// Lists returns the paths of the lists, sorted.
func (o Orders) Lists() []tree.Path {
	var lists []tree.Path
	for _, order := range o.All() {
		lists = append(lists, order.Path)
	}
	return lists
}

// Filter returns the orders that pass.
func (o Orders) Filter(pass func(Order) bool) Orders {
	all := o.All()
	if kept := slices.DeleteFunc(all, func(order Order) bool { return !pass(order) }); len(kept) < len(all) {
		return OrdersOf(kept...)
	}
	return o
}

// Else returns o, and those of later whose lists o lacks.
func (o Orders) Else(later Orders) Orders {
	if later.byPath == nil || later == o {
		return o
	}
	all := append(later.All(), o.All()...)
	for i, order := range all {
		if other, found := later.At(order.Path); found {
			all[i].Unmoved = tree.CommonKeys(order.Unmoved, other.Unmoved)
			all[i].Pruned = tree.CommonKeys(order.Keys, slices.Concat(order.Pruned, other.Pruned))
		}
	}
	return OrdersOf(all...)
}
