package reconcile

import (
	"maps"
	"slices"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/core/status"
	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/tree"
)

// An Order is a user-ordered list whose entries the device has, or may have, in another order than dispatched.
type Order struct {
	Path tree.Path
	// Verdict says why. Without one, the order is still to be sent.
	Verdict status.Verdict
}

// Orders holds lists by the text of their paths. It is replaced, and never altered.
type Orders map[string]Order

// ordersOf returns some lists as a set, with no verdicts.
func ordersOf(lists []tree.Path) Orders { return Orders{}.with(lists, status.Verdict{}) }

func (o Orders) with(lists []tree.Path, v status.Verdict) Orders {
	if len(lists) == 0 {
		return o
	}
	next := make(Orders, len(o)+len(lists))
	maps.Copy(next, o)
	for _, p := range lists {
		next[p.String()] = Order{p, v}
	}
	return next
}

// lacking returns those of some lists that o does not have.
func (o Orders) lacking(lists []tree.Path) []tree.Path {
	return slices.DeleteFunc(slices.Clone(lists), func(p tree.Path) bool {
		_, has := o[p.String()]
		return has
	})
}

// where returns, in order, the lists whose verdict passes.
func (o Orders) where(pass func(status.Verdict) bool) []tree.Path {
	var lists []tree.Path
	for _, name := range slices.Sorted(maps.Keys(o)) {
		if pass(o[name].Verdict) {
			lists = append(lists, o[name].Path)
		}
	}
	return lists
}

func (o Orders) all() []tree.Path { return o.where(func(status.Verdict) bool { return true }) }

func (o Orders) unjudged() []tree.Path {
	return o.where(func(v status.Verdict) bool { return !v.Exists() })
}

// distinct returns each list once, and an outer one before those in it.
func distinct(lists []tree.Path) []tree.Path {
	if len(lists) < 2 {
		return lists
	}
	lists = ordersOf(lists).all()
	slices.SortStableFunc(lists, func(a, b tree.Path) int { return len(a) - len(b) })
	return lists
}

// arrangedAround is tree.Arranged for keys of which some are new to the device. Each of those goes in front of the
// entry that follows it in model, so that the entries that the device has keep their order where they can (G2).
func arrangedAround(keys, model []tree.Key, isNew func(tree.Key) bool) []tree.Key {
	inFrontOf := map[tree.Key][]tree.Key{}
	isInserted := map[tree.Key]bool{}
	var waiting []tree.Key
	for _, key := range tree.CommonKeys(model, keys) {
		if isNew(key) {
			waiting = append(waiting, key)
			continue
		}
		for _, inserted := range waiting {
			isInserted[inserted] = true
		}
		inFrontOf[key] = waiting
		waiting = nil
	}
	var all []tree.Key
	for _, key := range tree.Arranged(slices.DeleteFunc(slices.Clone(keys), func(key tree.Key) bool { return isInserted[key] }), model) {
		all = append(append(all, inFrontOf[key]...), key)
	}
	return all
}

// inOrder reports whether the entries that two lists share are in the same order in both.
func inOrder(list, model *tree.Node) bool {
	return list == model || list.Len() < 2 || model.Len() < 2 || keysInOrder(list.Keys(), model.Keys())
}

func keysInOrder(keys, model []tree.Key) bool {
	return slices.Equal(tree.CommonKeys(keys, model), tree.CommonKeys(model, keys))
}

// An orderWatch keeps track of the lists that the device has in another order than dispatched.
type orderWatch struct {
	dispatched, config *tree.Node
	misplaced          Orders
}

// follow looks at the lists that have changed, and returns those that are newly out of order, or in order.
func (w *orderWatch) follow(dispatched, config *tree.Node) []tree.Path {
	var news, mended []tree.Path
	check := func(p tree.Path, _, _ *tree.Node) {
		ordered := inOrder(config.At(p), dispatched.At(p))
		if ordered && len(w.misplaced) == 0 {
			return
		}
		_, known := w.misplaced[p.String()]
		if ordered && known {
			mended = append(mended, slices.Clone(p))
		} else if !ordered && !known {
			news = append(news, slices.Clone(p))
		}
	}
	tree.ChangedOrderedLists(w.dispatched, dispatched, check)
	tree.ChangedOrderedLists(w.config, config, check)
	w.dispatched = dispatched
	w.config = config
	w.misplaced = w.misplaced.with(news, status.Verdict{})
	if len(mended) > 0 {
		w.misplaced = maps.Clone(w.misplaced)
		for _, p := range mended {
			delete(w.misplaced, p.String())
		}
	}
	return append(news, mended...)
}

// doubtStreamedOrder has a list read if only the stream says that it is out of order, or back in order.
func (r *account) doubtStreamedOrder(report device.Report) {
	for _, list := range r.comparison.orders.follow(r.dispatched, r.known.config) {
		if !r.settings.Traits.Exact && !tree.Covered(report.Read, list) {
			r.known.invalidate(r.firstEntries([]tree.Path{list}))
			r.known.hasNews = true
		}
	}
}

// resolveOrders strikes the lists that are known to be in order.
func (r *account) resolveOrders() {
	r.resolveOrdersToRestore()
	orders := r.ledger.Orders
	isResolved := func(name string, o Order) bool {
		_, misplaced := r.comparison.orders.misplaced[name]
		return !misplaced && !r.known.unknown.Has(o.Path) && !r.lacksRestoredOrder(o.Path)
	}
	for name, order := range orders {
		if isResolved(name, order) {
			r.ledger.Orders = maps.Clone(orders)
			maps.DeleteFunc(r.ledger.Orders, isResolved)
			return
		}
	}
}

// reorderedBy returns the lists whose order a change alters, or names while it is wrong.
func (r *account) reorderedBy(im Impact, from *tree.Node) []tree.Path {
	var lists []tree.Path
	tree.ChangedOrderedLists(from, im.Intended, func(p tree.Path, was, now *tree.Node) {
		// The device may have a new entry already, in another place.
		if tree.Reordered(was, now) || (now.Len() > 1 && hasNewEntry(was, now)) {
			lists = append(lists, slices.Clone(p))
		}
	})
	if im.Placing != nil {
		// A change covers an order that it names, altered or not (G1).
		tree.ChangedOrderedLists(nil, im.Covered.Tree(), func(p tree.Path, _, named *tree.Node) {
			if named.Len() > 1 && !im.Placing(p).Empty() {
				lists = append(lists, slices.Clone(p))
			}
		})
	}
	for _, p := range r.ledger.Orders.all() {
		if tree.Covered(im.Cleared, p) || tree.Covered(im.Moved, p) {
			lists = append(lists, p)
		}
	}
	return distinct(lists)
}

func hasNewEntry(was, now *tree.Node) bool {
	for entry := range tree.ChangedEntries(was, now) {
		if entry.Old == nil {
			return true
		}
	}
	return false
}

// listsThatGrow returns the lists to which some writes add an entry, where the device has others.
func (r *account) listsThatGrow(writes leafset.Set) []tree.Path {
	var lists []tree.Path
	tree.ChangedOrderedLists(nil, writes.Tree(), func(p tree.Path, _, written *tree.Node) {
		present := r.known.config.At(p)
		if present != nil && slices.ContainsFunc(written.Keys(), func(key tree.Key) bool { return present.Entry(key) == nil }) {
			lists = append(lists, slices.Clone(p))
		}
	})
	return lists
}

// sharedListsThatShrink returns the lists from which a change takes an entry, where the device has some of its own.
func (r *planner) sharedListsThatShrink() []tree.Path {
	if r.attempt.purpose != forChange {
		return nil
	}
	var lists []tree.Path
	tree.ChangedOrderedLists(nil, r.attempt.withdrawals.Tree(), func(p tree.Path, _, withdrawn *tree.Node) {
		isGoing := func(key tree.Key) bool { return !r.dispatched.Contains(p.Entry(key)) }
		if slices.ContainsFunc(withdrawn.Keys(), isGoing) && hasNewEntry(r.open.dispatchedBefore.At(p), r.known.config.At(p)) {
			lists = append(lists, slices.Clone(p))
		}
	})
	return lists
}

// firstEntries returns a set that has something of each list, by which its order is unknown.
func (r *account) firstEntries(lists []tree.Path) leafset.Set {
	e := tree.NewEditor()
	var root *tree.Node
	for _, p := range lists {
		if key, found := r.firstKey(p); found {
			root = e.Graft(root, p.Entry(key), e.NewEntry(p.Last().Schema, key))
		}
	}
	return leafset.Of(root)
}

// firstKey returns that of the first entry which a list is to have.
func (r *account) firstKey(list tree.Path) (key tree.Key, found bool) {
	for key := range r.dispatched.At(list).Entries() {
		return key, true
	}
	if o, found := r.ledger.OrdersToRestore.At(list); found {
		return o.Keys[0], true
	}
	return key, false
}

// orderModel returns the list whose order the attempt gives to the one at p.
func (r *planner) orderModel(p tree.Path) *tree.Node {
	if model := r.attempt.orderModel.At(p); model != nil {
		return model
	}
	return r.dispatched.At(p)
}

// listsOutOfOrder returns the attempt's lists that are not known to be in order.
func (r *planner) listsOutOfOrder() []tree.Path {
	return slices.DeleteFunc(slices.Clone(r.attempt.lists), func(p tree.Path) bool {
		have := r.known.config.At(p).Keys()
		return r.known.link.Up && !r.known.unknown.Has(p) && slices.Equal(have, r.wantedOrder(p, have, r.orderModel(p)))
	})
}

// ordersInDoubt returns the ledger's orders, and the lists that seem out of order and have yet to be read (G1).
func (r *account) ordersInDoubt() Orders {
	orders := r.ledger.Orders
	unread := slices.DeleteFunc(orders.lacking(r.comparison.orders.misplaced.all()), func(list tree.Path) bool {
		return tree.Covered(r.settings.Ignore, list)
	})
	return orders.with(unread, status.Verdict{})
}

// misplacedEntries gives each order's verdict to the entries that are out of place.
func (r *account) misplacedEntries(orders Orders) status.Map {
	var verdicts status.Map
	for _, order := range orders {
		v := order.Verdict
		if v.Cause == status.Ignored {
			continue
		}
		if !v.Exists() {
			v = r.otherwise()
		}
		model := r.dispatched.At(order.Path)
		have := r.known.config.At(order.Path).Keys()
		var entries []tree.Path
		for i, key := range r.wantedOrder(order.Path, have, model) {
			if key != have[i] {
				entries = append(entries, order.Path.Entry(key))
			}
		}
		_, isRestored := r.ledger.OrdersToRestore.At(order.Path)
		if len(entries) == 0 && (model.Len() > 1 || isRestored) && (!r.known.link.Up || r.known.unknown.Has(order.Path)) {
			// The order may be wrong for all that is known.
			first, _ := r.firstKey(order.Path)
			entries = []tree.Path{order.Path.Entry(first)}
		}
		verdicts = verdicts.Merge(status.OnEntries(entries, v))
	}
	return verdicts
}
