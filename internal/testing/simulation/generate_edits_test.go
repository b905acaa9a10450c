package simulation

import (
	"slices"
	"strconv"
)

// chooseFocus picks the nodes that most edits of the history are about.
func (g *generator) chooseFocus() {
	var tops []string
	for range 1 + g.IntN(2) {
		tops = append(tops, pick(g, "interfaces."+pick(g, portNames...), cardPort, "system", aclPath))
	}
	for _, n := range nodes {
		if n.kind != vendorNode && slices.ContainsFunc(tops, func(top string) bool { return under(n.path, top) }) {
			g.focus = append(g.focus, n)
		}
	}
}

// node returns a node of the model, mostly one in focus.
func (g *generator) node() *node {
	if n := pick(g, nodes...); n.kind != vendorNode && g.chance(10) {
		return n
	}
	return pick(g, g.focus...)
}

// value returns a value that no other edit has.
func (g *generator) value(writer string) string {
	g.values++
	return writer + strconv.Itoa(g.values)
}

// merge returns a write of n by a client ("w") or by someone else ("f").
func (g *generator) merge(n *node, writer string) edit {
	e := edit{path: n.path, value: g.value(writer)}
	switch {
	case n.isHolder():
		e.value = present
	case n.path == serversPath:
		e.value += "a" + itemJoiner + e.value + "b"
	case writer == "f" || n.path == passwordPath:
	case n.path == uplinkPath:
		e.value = pick(g, portNames...)
	case n.name == "mode" && g.chance(30):
		e.value = defaultValue
	case g.chance(g.awkward):
		e.value += pick(g, refusedMark, refusedMark, ignoredMark, clampedMark)
	}
	return e
}

func (g *generator) foreignWrite() edit {
	n := g.node()
	if n.path == uplinkPath { // its values could not be told from the clients'
		n = nodeAt["system.hostname"]
	}
	if n.kind == entryNode && g.chance(40) {
		n = nodeAt[n.path+".vendor"]
	}
	return g.merge(n, "f")
}

// edits returns the edits of one client's write.
func (g *generator) edits() []edit {
	var edits []edit
	for range pick(g, 1, 1, 2, 2, 3) {
		edits = append(edits, g.edit())
	}
	return edits
}

func (g *generator) edit() edit {
	n := g.node()
	switch roll := g.IntN(100); {
	case roll < 18:
		return edit{op: deleteOp, path: n.path}
	case roll < 24:
		return edit{op: deleteOp, path: g.above(n)}
	case roll < 34:
		return g.replace(g.above(n))
	case roll < 50 && under(n.path, aclPath):
		return edit{op: firstOp, path: "acl." + n.key}
	}
	return g.merge(n, "w")
}

// above returns the path of something that holds n.
func (g *generator) above(n *node) string {
	if n.holder != "" && g.chance(60) {
		return n.holder
	}
	top := slices.IndexFunc(containers, func(c string) bool { return under(n.path, c) })
	return pick(g, containers[top], containers[top], rootPath)
}

func (g *generator) replace(path string) edit {
	e := edit{op: replaceOp, path: path}
	for range g.IntN(5) {
		n := g.node()
		taken := slices.ContainsFunc(e.content, func(other edit) bool { return related(other.path, n.path) })
		if n.path != path && under(n.path, path) && !taken {
			e.content = append(e.content, g.merge(n, "w"))
		}
	}
	return e
}
