package sim

import (
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// A table is a list of interfaces, in OpenConfig's layout or the IETF's. Any
// node that a model lacks is nil, here and in the types below.
type table struct {
	path          tree.Path
	kind, enabled *schema.Node
	subinterfaces *schema.Node
	subEnabled    *schema.Node
	subStatus     status
	statuses      []*status // in the list itself, and in interfaces-state
	clients       []dhcpClient
	indexes       map[tree.Key]schema.Value // the if-index of each interface, the same in all its statuses
	lastIndex     int
}

// A status is where an interface shows how it is.
type status struct {
	list        *schema.Node
	holder      *schema.Node // of the leaves below: the entry, or its state container
	kind        *schema.Node // where it is no mirror
	admin, oper flag
	index       *schema.Node
	lastChange  *schema.Node
	counters    *schema.Node
	countedFrom *schema.Node
	rates       []rate
	turn        []tree.Key // the entries whose counters are next, in a long list
}

// A flag is a leaf that says up or down.
type flag struct {
	leaf     *schema.Node
	up, down schema.Value
}

// A rate is a counter and its pace.
type rate struct {
	leaf      *schema.Node
	zero      schema.Value
	perSecond uint64
}

var traffic = []struct {
	name      string
	perSecond uint64
}{
	{"in-octets", 1_250_000}, {"in-pkts", 2500}, {"in-unicast-pkts", 2400},
	{"out-octets", 1_000_000}, {"out-pkts", 2000}, {"out-unicast-pkts", 1900},
}

// findTables returns the model's lists of interfaces. The first has the ports.
func findTables(root *schema.Node) []*table {
	var tables []*table
	for _, top := range root.Children {
		list := top.Child("interface")
		if top.Name != "interfaces" || top.Kind != schema.Container || !isTable(list) || !list.Config {
			continue
		}
		t := newTable(list)
		if legacy := root.Find(top.Module.Name + ":interfaces-state/interface"); isTable(legacy) && !legacy.Config {
			t.statuses = append(t.statuses, newStatus(legacy))
		}
		if top.Shadowed {
			tables = append(tables, t)
		} else {
			tables = append([]*table{t}, tables...)
		}
	}
	return tables
}

func isTable(s *schema.Node) bool { return s != nil && len(s.Keys) == 1 }

func newTable(list *schema.Node) *table {
	t := &table{
		path:     pathTo(list),
		kind:     setting(list, "type"),
		enabled:  setting(list, "enabled"),
		statuses: []*status{newStatus(list)},
		clients:  findClients(nil, list),
		indexes:  map[tree.Key]schema.Value{},
	}
	if sub := list.Find("subinterfaces/subinterface"); isTable(sub) {
		t.subinterfaces = sub
		t.subEnabled = setting(sub, "enabled")
		t.subStatus = *newStatus(sub)
	}
	return t
}

func newStatus(list *schema.Node) *status {
	st := &status{list: list, holder: stateOf(list)}
	st.kind = derived(st.holder, "type")
	st.lastChange = derived(st.holder, "last-change")
	st.admin = newFlag(derived(st.holder, "admin-status"))
	st.oper = newFlag(derived(st.holder, "oper-status"))
	for _, name := range []string{"statistics", "counters"} {
		if s := st.holder.Child(name); s != nil && s.Kind == schema.Container {
			st.counters = s
		}
	}
	st.index = derived(st.holder, "if-index")
	st.countedFrom = derived(st.counters, "discontinuity-time")
	for _, t := range traffic {
		leaf := derived(st.counters, t.name)
		if zero := parseAny(leaf, "0"); zero.Kind == schema.Uint || zero.Kind == schema.Uint64 {
			st.rates = append(st.rates, rate{leaf, zero, t.perSecond})
		}
	}
	return st
}

func newFlag(leaf *schema.Node) flag {
	return flag{leaf, parseAny(leaf, "UP", "up"), parseAny(leaf, "DOWN", "down")}
}

func (f flag) value(up bool) schema.Value {
	if up {
		return f.up
	}
	return f.down
}

// setting returns n's config leaf of that name, which may lie in its config container.
func setting(n *schema.Node, name string) *schema.Node {
	for _, s := range []*schema.Node{n.Find("config/" + name), n.Child(name)} {
		if s != nil && s.Kind == schema.Leaf && s.Config {
			return s
		}
	}
	return nil
}

// stateOf returns n's state container, or n where it has none.
func stateOf(n *schema.Node) *schema.Node {
	if s := n.Child("state"); s != nil && s.Kind == schema.Container {
		return s
	}
	return n
}

// derived returns n's leaf of that name, if it is derived state.
func derived(n *schema.Node, name string) *schema.Node {
	if n == nil {
		return nil
	}
	if s := n.Child(name); s != nil && s.Kind == schema.Leaf && !s.Config && s.MirrorOf == nil {
		return s
	}
	return nil
}

// parseAny returns the first of texts that is a value of s, or no value.
func parseAny(s *schema.Node, texts ...string) schema.Value {
	if s == nil {
		return schema.Value{}
	}
	for _, text := range texts {
		if v, err := s.Parse(text); err == nil {
			return v
		}
	}
	return schema.Value{}
}

// get returns the value of s, which is n's leaf or one of a container of n.
func get(n *tree.Node, s *schema.Node) schema.Value {
	if n == nil || s == nil {
		return schema.Value{}
	}
	if s.Parent != n.Schema() {
		n = n.Child(s.Parent)
	}
	return n.Leaf(s).Value
}

// put is the counterpart of get. It does nothing where the model lacks s or v.
func put(e tree.Editor, n *tree.Node, s *schema.Node, v schema.Value, time int64) *tree.Node {
	switch {
	case s == nil || !v.Exists():
		return n
	case s.Parent == n.Schema():
		return e.SetValue(n, s, v, time)
	default:
		return e.Put(n, tree.Path{{Schema: s.Parent}, {Schema: s}}, v, time)
	}
}

// isOn reads a switch of n that may be unset, or not in the model.
func isOn(n *tree.Node, s *schema.Node, otherwise bool) bool {
	v := get(n, s)
	if !v.Exists() && s != nil {
		v = s.Default
	}
	if v.Kind != schema.Bool {
		return otherwise
	}
	return v.Num != 0
}
