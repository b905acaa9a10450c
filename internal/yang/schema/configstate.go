package schema

// The names of the leaves that ConfigState adds, in their order.
const (
	CfgIntended     = "cfg-intended"
	CfgApplied      = "cfg-applied"
	CfgStatus       = "cfg-status"
	CfgStatusReason = "cfg-status-reason"
)

var (
	emptyType  = plainType(TypeEmpty)
	stringType = plainType(TypeString)
	statusType = plainType(TypeEnumeration, Named{"in-progress", 0}, Named{"waiting", 1}, Named{"failed", 2})
)

func plainType(base Base, enums ...Named) *Type {
	t := &Type{Name: base.String(), Base: base, Enums: enums}
	t.indexEnums()
	t.settle()
	return t
}

// ConfigState returns the root of the schema that the with-config-state views
// have. Each config leaf is there a container of the four cfg-* leaves, and
// list entries and presence containers have the four after their own children.
// Positions are those of the plain schema, whose config false nodes and list
// keys it shares.
func (s *Schema) ConfigState() *Node {
	s.configStateOnce.Do(func() { s.configState = withConfigState(s.Root, nil) })
	return s.configState
}

func withConfigState(plain, parent *Node) *Node {
	if !plain.Config {
		return plain
	}
	n := &Node{
		Name: plain.Name, Module: plain.Module, Parent: parent, Pos: plain.Pos,
		Config: true, Presence: plain.Presence, Shadowed: plain.Shadowed, HasSecret: plain.HasSecret,
		Details: &Details{Plain: plain, Keys: plain.Keys, Constraints: noConstraints, schema: plain.schema},
	}
	if plain.Kind == List {
		n.Kind = List
		n.UserOrdered = plain.UserOrdered
	}
	for _, child := range plain.Children {
		n.Children = append(n.Children, withConfigState(child, n))
	}
	if plain.Kind != Container || plain.Presence {
		n.addStatusLeaves()
	}
	n.addSelf()
	return n
}

func (n *Node) addStatusLeaves() {
	leaves := &[...]Node{
		{Name: CfgIntended, Kind: Leaf, Type: emptyType, Config: true},
		{Name: CfgApplied, Kind: Leaf, Type: emptyType},
		{Name: CfgStatus, Kind: Leaf, Type: statusType},
		{Name: CfgStatusReason, Kind: Leaf, Type: stringType},
	}
	for i := range leaves {
		leaves[i].Module = n.Module
		leaves[i].Details = noDetails
		n.adopt(&leaves[i])
	}
	if plain := n.Plain; plain.HoldsValue() {
		leaves[0].ownDetails().Plain = plain
		for _, side := range []*Node{&leaves[0], &leaves[1]} {
			side.Kind = plain.Kind
			side.Type = plain.Type
			side.UserOrdered = plain.UserOrdered
			side.Secret = plain.Secret
			side.HasSecret = plain.Secret
		}
	}
}
