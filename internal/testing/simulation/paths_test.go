package simulation

import "strings"

// A path here is short: "interfaces.eth0/0.alias" stands for
// /interfaces/interface[name=eth0/0]/config/alias. An entry stands for its keys too.
const (
	rootPath     = "all"
	aclPath      = "acl"
	orderPath    = "acl.(order)" // stands for the order of the rules
	passwordPath = "system.password"
	serversPath  = "system.servers"
	uplinkPath   = "system.uplink"
	ntpPath      = "system.ntp"
	ptpPath      = "system.ptp"

	builtinPort = "interfaces.eth0/0" // the simulator has it whatever is written
	cardPort    = "interfaces.eth1/0" // it is on the card that can be pulled
)

var (
	portNames  = []string{"eth0/0", "eth0/1", "eth1/0"}
	ruleNames  = []string{"r1", "r2", "r3"}
	containers = []string{"interfaces", "system", aclPath}
)

type nodeKind int

const (
	leafNode nodeKind = iota
	entryNode
	presenceNode
	vendorNode // a leaf that the device has and the model lacks
)

// A node is a place for data in testdata/lab.yang.
type node struct {
	path   string
	name   string // in the model
	key    string // of the entry that it is, or is in
	kind   nodeKind
	holder string // the path of the entry or presence container that it is in
	wire   string // its gNMI path
	mirror string // the gNMI path of its mirror, if it has one
	// keyWire is the gNMI path by which a device shows that it is configured: for an entry, that of its key.
	keyWire string
}

func (n *node) isHolder() bool { return n.kind == entryNode || n.kind == presenceNode }
func (n *node) isRule() bool   { return n.name == "rule" }

// nodes has every node, each after its holder.
var nodes = listNodes()

var (
	nodeAt     = indexNodes(func(n *node) string { return n.path })
	nodeOnWire = indexNodes(func(n *node) string { return n.wire })
)

func listNodes() []*node {
	var all []*node
	add := func(holder *node, name string, kind nodeKind, below string) *node {
		n := &node{path: holder.path + "." + name, name: name, key: holder.key, kind: kind, wire: holder.wire + below + "/" + name}
		n.keyWire = n.wire
		if holder.isHolder() {
			n.holder = holder.path
		}
		all = append(all, n)
		return n
	}
	for _, key := range portNames {
		port := &node{path: "interfaces." + key, name: "interface", key: key, kind: entryNode, wire: "/interfaces/interface[name=" + key + "]"}
		port.keyWire = port.wire + "/config/name"
		port.mirror = port.wire + "/state/name"
		all = append(all, port)
		for _, name := range []string{"alias", "mode"} {
			add(port, name, leafNode, "/config").mirror = port.wire + "/state/" + name
		}
		add(port, "vendor", vendorNode, "/config")
		add(add(port, "lldp", presenceNode, ""), "label", leafNode, "")
	}
	system := &node{path: "system", wire: "/system"}
	for _, name := range []string{"hostname", "password", "servers", "uplink", "ntp", "ptp"} {
		add(system, name, leafNode, "")
	}
	for _, key := range ruleNames {
		rule := &node{path: "acl." + key, name: "rule", key: key, kind: entryNode, wire: "/acl/rule[id=" + key + "]"}
		rule.keyWire = rule.wire + "/id"
		all = append(all, rule)
		add(rule, "action", leafNode, "")
		add(rule, "vendor", vendorNode, "")
	}
	return all
}

func indexNodes(by func(*node) string) map[string]*node {
	index := map[string]*node{}
	for _, n := range nodes {
		index[by(n)] = n
	}
	return index
}

// wireOf returns the gNMI path of a node, a top-level container or the root.
func wireOf(path string) string {
	switch {
	case nodeAt[path] != nil:
		return nodeAt[path].wire
	case path == rootPath:
		return "/"
	}
	return "/" + path
}

// under reports whether path is at or under top.
func under(path, top string) bool {
	rest, found := strings.CutPrefix(path, top)
	return top == rootPath || (found && (rest == "" || rest[0] == '.'))
}

// underWire is under for gNMI paths. A list with no key covers all its entries.
func underWire(wire, top string) bool {
	rest, found := strings.CutPrefix(wire, top)
	return found && (rest == "" || rest[0] == '/' || rest[0] == '[')
}

// rivalOf returns the other case of the choice that path is in, or "".
func rivalOf(path string) string {
	switch path {
	case ntpPath:
		return ptpPath
	case ptpPath:
		return ntpPath
	}
	return ""
}

// related reports whether an edit of one path can alter the other.
func related(a, b string) bool { return under(a, b) || under(b, a) || rivalOf(a) == b }
