package sim

import (
	"fmt"
	"time"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// chassis is what the device holds. Others write configured; follow makes the rest follow.
type chassis struct {
	tables     []*table
	components *schema.Node
	cards      [slots]card

	configured, builtin, learned *tree.Node
	written                      *tree.Node // configured over builtin, as of the last follow
	effective                    *tree.Node
	state                        *tree.Node

	writtenMemo, effectiveMemo tree.Memo
	leases                     uint32
}

func newChassis(s *schema.Schema) chassis {
	c := chassis{tables: findTables(s.Root)}
	if list := s.Root.Find("components/component"); isTable(list) && list.Parent.Kind == schema.Container {
		c.components = list
	}
	return c
}

// fit makes the ports and the components those of cards.
func (c *chassis) fit(cards [slots]card) {
	e := tree.NewEditor()
	for slot, now := range cards {
		was := c.cards[slot]
		if len(c.tables) > 0 {
			c.fitPorts(e, slot, was.livePorts(), now.livePorts())
		}
		if c.components != nil && was.present != now.present {
			c.fitComponent(e, slot, now.present)
		}
	}
	c.cards = cards
}

func (c card) livePorts() int {
	if !c.present {
		return 0
	}
	return c.ports
}

func portName(slot, port int) tree.Key { return tree.Key(fmt.Sprintf("eth%d/%d", slot, port)) }

func (c *chassis) fitPorts(e tree.Editor, slot, was, now int) {
	t := c.tables[0]
	for port := now; port < was; port++ {
		c.builtin = e.Remove(c.builtin, t.path.Entry(portName(slot, port)))
	}
	list := t.path.Last().Schema
	for port := was; port < now; port++ {
		name := portName(slot, port)
		if !parseAny(list.Keys[0], string(name)).Exists() {
			continue // the model calls its interfaces something else
		}
		entry := e.WithKeySources(e.NewEntry(list, name))
		entry = put(e, entry, t.kind, parseAny(t.kind, "iana-if-type:ethernetCsmacd", "ethernetCsmacd"), 0)
		c.builtin = e.Graft(c.builtin, t.path.Entry(name), entry)
	}
}

func (c *chassis) fitComponent(e tree.Editor, slot int, present bool) {
	list := c.components
	name := tree.Key(fmt.Sprint("linecard", slot))
	at := pathTo(list).Entry(name)
	if !present || !parseAny(list.Keys[0], string(name)).Exists() {
		c.builtin = e.Remove(c.builtin, at)
		c.state = e.Remove(c.state, at)
		return
	}
	if list.Config {
		c.builtin = e.Graft(c.builtin, at, e.WithKeySources(e.NewEntry(list, name)))
	}
	entry := e.NewEntry(list, name)
	now := time.Now().UnixNano()
	for leaf, texts := range map[string][]string{
		"type":        {"openconfig-platform-types:LINECARD", "LINECARD", "linecard"},
		"oper-status": {"openconfig-platform-types:ACTIVE", "ACTIVE", "UP"},
		"description": {"Simulated linecard"},
		"location":    {fmt.Sprint(slot)},
		"removable":   {"true"},
		"empty":       {"false"},
	} {
		s := derived(stateOf(list), leaf)
		entry = put(e, entry, s, parseAny(s, texts...), now)
	}
	if !entry.HasOnlyKeys() || !list.Config {
		c.state = e.Graft(c.state, at, entry)
	}
}

// follow makes state and leases follow the interfaces that changed.
func (c *chassis) follow() {
	was := c.written
	c.written = c.writtenMemo.Of(tree.Overlay, c.builtin, c.configured)
	if was != c.written {
		f := follower{e: tree.NewEditor(), now: time.Now()}
		for _, t := range c.tables {
			c.followTable(&f, t, was.At(t.path), c.written.At(t.path))
		}
	}
	c.effective = c.effectiveMemo.Of(tree.Overlay, c.learned, c.written)
}

func (c *chassis) followTable(f *follower, t *table, was, now *tree.Node) {
	if was == now {
		return
	}
	for _, st := range t.statuses {
		c.state = f.e.Update(c.state, pathTo(st.list), func(list *tree.Node) *tree.Node {
			return f.interfaces(t, st, list, was, now)
		})
	}
	if len(t.clients) > 0 {
		for change := range tree.ChangedEntries(was, now) {
			c.followLeases(f, t, change)
		}
	}
}
