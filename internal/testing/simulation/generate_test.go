package simulation

import (
	"math/rand/v2"
	"slices"
	"strconv"
)

// A generator makes one history. It first picks a few nodes and a few kinds of
// step, and keeps to those, so that the steps of a history often meet.
type generator struct {
	*rand.Rand
	targets []string
	focus   []*node
	awkward int // the percentage of values that a device minds
	values  int // how many have been made
	history history
}

// A theme adds a few steps that belong together.
type theme func(g *generator, target string)

var (
	writeThemes = []theme{
		(*generator).candidate, (*generator).confirmedCommit, (*generator).copying, (*generator).revert,
		(*generator).retry, (*generator).locking, (*generator).transaction, (*generator).burst,
	}
	faultThemes = []theme{
		(*generator).crash, (*generator).crash, (*generator).restart, (*generator).foreignEdit, (*generator).foreignEdit,
		(*generator).storeFault, (*generator).readFault, (*generator).lostReply, (*generator).refusal,
		(*generator).lostLink, (*generator).reboot, (*generator).card,
	}
)

// The pauses after a step. The short ones fall between the calls of one change.
var pauses = []string{"", "", "1ms", "2ms", "3ms", "5ms", "8ms", "15ms", "60ms", "60ms", "150ms", "400ms", "1100ms"}

func generate(seed uint64) history {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0x6f70737461746521)), targets: []string{"a"}}
	if g.chance(20) {
		g.targets = append(g.targets, "b")
	}
	g.awkward = pick(g, 0, 0, 10, 25)
	g.chooseFocus()
	for _, target := range g.targets {
		g.declare(target)
	}
	themes := []theme{(*generator).set, (*generator).set, (*generator).set, pick(g, writeThemes...), pick(g, writeThemes...)}
	if len(g.targets) > 1 {
		themes = append(themes, (*generator).transaction, (*generator).transaction)
	}
	for range 1 + g.IntN(4) {
		themes = append(themes, pick(g, faultThemes...))
	}
	for length := len(g.targets) + 6 + g.IntN(8); len(g.history) < length; {
		target := pick(g, g.targets...)
		if g.chance(3) {
			g.add("quiet", target)
		}
		pick(g, themes...)(g, target)
	}
	if g.chance(25) {
		// With all at rest, a new process must come to the same verdicts.
		g.add("quiet", "a")
		g.add("restart", "a", pick(g, "", "failover"))
	}
	return g.history
}

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) chance(percent int) bool { return g.IntN(100) < percent }

// maybe returns the option so often in a hundred, and otherwise none.
func (g *generator) maybe(percent int, option string) string {
	if g.chance(percent) {
		return option
	}
	return ""
}

// count returns the option with a number from least to most.
func (g *generator) count(option string, least, most int) string {
	return option + "=" + strconv.Itoa(least+g.IntN(most-least+1))
}

// add appends a step with a random pause, and returns it to be given edits.
func (g *generator) add(verb, target string, options ...string) *step {
	if pause := pick(g, pauses...); pause != "" {
		options = append(options, "then="+pause)
	}
	options = slices.DeleteFunc(options, func(option string) bool { return option == "" })
	g.history = append(g.history, step{verb: verb, target: target, options: options})
	return &g.history[len(g.history)-1]
}

func (g *generator) declare(target string) {
	habits := []string{pick(g, "", "", "drift=repair", "drift=adopt"), g.maybe(15, "no-card"), g.maybe(25, pick(g, "late=40ms", "late=350ms"))}
	if g.chance(20) {
		habits = append(habits, "sim")
	} else {
		habits = append(habits,
			pick(g, "", "", "stream=state", "stream=state", "stream=sampled", "stream=sampled-state", "stream=none"),
			g.maybe(20, "unwatched="+pick(g, containers...)),
			g.maybe(20, pick(g, "lag=20ms", "lag=300ms")),
			g.maybe(25, "config-gets"),
			g.maybe(15, "no-mirrors"),
			g.maybe(25, "omits-defaults"),
			g.maybe(60, "hashes"),
			g.maybe(25, "json"))
	}
	var own []edit
	for range g.IntN(5) {
		own = append(own, g.foreignWrite())
	}
	g.add("target", target, habits...).groups = [][]edit{own}
}

// id returns the option that gives the next step a sync-id.
func (g *generator) id() string { return "id=" + strconv.Itoa(len(g.history)) }

func (g *generator) writeOptions(more ...string) []string {
	usual := []string{g.id(), g.maybe(35, "async"), pick(g, "", "", "", "continue", "continue", "stop"), g.maybe(10, "prune")}
	return append(usual, more...)
}

func (g *generator) session() string { return pick(g, "", "session=1", "session=1", "session=2") }

func (g *generator) set(target string) { g.setWith(target) }

func (g *generator) setWith(target string, options ...string) {
	groups := [][]edit{g.edits()}
	if g.chance(18) {
		groups = [][]edit{pick(g, nil, nil, groups[0]), g.edits()}
	}
	g.add("set", target, g.writeOptions(options...)...).groups = groups
}

// burst queues changes behind one that may be rolled back.
func (g *generator) burst(target string) {
	first := g.edits()
	if g.chance(50) {
		first = append(first, edit{path: "system.hostname", value: g.value("w") + refusedMark})
	}
	second := g.edits()
	if g.chance(40) {
		// The second is valid only as long as the first stands.
		port := pick(g, portNames...)
		first = append(first, edit{path: "interfaces." + port, value: present})
		second = append(second, edit{path: uplinkPath, value: port})
	}
	g.history = append(g.history, step{verb: "set", target: target, options: []string{g.id(), "async"}, groups: [][]edit{first}})
	g.add("set", target, g.id(), "async").groups = [][]edit{second}
}

func (g *generator) transaction(target string) {
	if len(g.targets) == 1 {
		g.set(target)
		return
	}
	g.add("transact", "a", g.id(), g.maybe(25, "async"), g.maybe(10, "prune")).groups = [][]edit{g.edits(), g.edits()}
}

func (g *generator) candidate(target string) {
	g.add("stage", target).groups = [][]edit{g.edits()}
	switch g.IntN(6) {
	case 0:
		g.add("discard", target)
	case 1: // the edits stay for a later commit
	default:
		g.add("commit", target, g.writeOptions(g.maybe(15, "confirm=500ms"))...)
	}
}

func (g *generator) confirmedCommit(target string) {
	session := g.session()
	timeout := func() string { return pick(g, "confirm=100ms", "confirm=500ms", "confirm=2s") }
	g.setWith(target, timeout(), session, g.maybe(30, "persist"))
	if g.chance(35) {
		g.setWith(target, timeout(), session, "follows")
	}
	if g.chance(15) {
		g.setWith(target, session)
	}
	if g.chance(10) {
		g.add("lock", target, "store=running", "session=1")
	}
	if verb := pick(g, "", "", "confirm", "confirm", "cancel", "end-session"); verb != "" {
		g.add(verb, target, pick(g, session, session, g.session()))
	}
}

func (g *generator) copying(target string) {
	switch g.IntN(8) {
	case 0, 1, 2:
		g.add("copy", target, "from=running", "to=startup")
	case 3, 4:
		g.add("copy", target, g.writeOptions("from=startup", "to=running")...)
	case 5:
		g.add("copy", target, "from=startup", "to=candidate")
	case 6:
		g.add("copy", target, g.id(), "from=running", "to=ephemeral")
	default:
		g.add("restart", target, "boot")
	}
}

// earlier returns the option that names one of the last changes, after making one if there is none.
func (g *generator) earlier(target string) string {
	var ids []string
	for _, s := range g.history {
		if id := s.text("id"); id != "" && (s.target == target || s.verb == "transact") {
			ids = append(ids, id)
		}
	}
	if len(ids) == 0 {
		g.set(target)
		return g.earlier(target)
	}
	return "of=" + pick(g, ids[max(0, len(ids)-2):]...)
}

func (g *generator) revert(target string) {
	of := g.earlier(target)
	g.add("revert", target, g.writeOptions(of)...)
}

func (g *generator) retry(target string) {
	g.add("retry", target, g.earlier(target), g.maybe(20, "altered"))
}

func (g *generator) locking(target string) {
	store := "store=" + pick(g, "running", "running", "candidate", "startup")
	g.add("lock", target, store, "session=1")
	switch {
	case g.chance(15):
		g.add("lock", target, store, "session=2")
	case store == "store=candidate":
		g.add("stage", target, g.session()).groups = [][]edit{g.edits()}
	case store == "store=startup":
		g.add("copy", target, "from=running", "to=startup", g.session())
	default:
		g.setWith(target, g.session())
	}
	if g.chance(80) {
		g.add("unlock", target, store, "session=1")
	}
}

func (g *generator) startMode() string { return pick(g, "", "", "boot", "failover") }

func (g *generator) crash(target string) {
	g.add("crash", target, g.maybe(80, g.count("at", 1, 5)), g.maybe(50, "after"), g.maybe(70, "power"),
		g.startMode(), g.maybe(15, g.count("again", 1, 3)))
}

func (g *generator) restart(target string) { g.add("restart", target, g.startMode()) }

func (g *generator) skip() string { return g.maybe(50, g.count("skip", 1, 3)) }

func (g *generator) storeFault(target string) {
	g.add("fail-store", target, g.skip(), g.count("count", 1, 3))
}

func (g *generator) readFault(target string) {
	count := pick(g, "count=1", "count=2", "count=4", "count=20")
	if g.chance(50) {
		g.add("fail-reads", target, g.skip(), count, g.maybe(50, "refused"))
	} else {
		g.add("slow-reads", target, g.skip(), count, pick(g, "by=30ms", "by=300ms", "by=4s"))
	}
}

func (g *generator) lostReply(target string) {
	g.add("lose-reply", target, g.maybe(30, "skip=1"), g.maybe(60, "taken"), g.maybe(30, "silent"))
}

// during adds a write or two, and then mostly the step that ends a fault.
func (g *generator) during(target, end string) {
	for range g.IntN(3) {
		pick(g, (*generator).set, (*generator).set, (*generator).transaction, (*generator).foreignEdit)(g, target)
	}
	if g.chance(75) {
		g.add(end, target)
	}
}

func (g *generator) refusal(target string) {
	g.add(pick(g, "refuse", "refuse", "hold"), target, "path="+g.node().path)
	g.during(target, "heal")
}

func (g *generator) lostLink(target string) {
	g.add("cut-link", target)
	g.during(target, "heal")
}

func (g *generator) card(target string) {
	g.add("pull-card", target)
	g.during(target, "insert-card")
}

func (g *generator) reboot(target string) { g.add("reboot", target) }

func (g *generator) foreignEdit(target string) {
	e := g.foreignWrite()
	switch g.IntN(10) {
	case 0, 1:
		e = edit{op: deleteOp, path: g.node().path}
	case 2:
		if n := nodeAt[e.path]; under(n.path, aclPath) {
			e = edit{op: firstOp, path: "acl." + n.key}
		}
	}
	g.add("foreign", target).groups = [][]edit{{e}}
}
