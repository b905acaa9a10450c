package sim

import (
	_ "embed"
	"strconv"
	"sync"
	"time"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

const (
	slots        = 4
	defaultPorts = 8
)

//go:embed opstate-sim.yang
var controlsSource string

var controlsSchema = sync.OnceValue(func() *schema.Schema {
	s, err := schema.Compile(controlsSource)
	if err != nil {
		panic(err) // the text is part of the binary, and tested
	}
	return s
})

// Controls returns the schema of the origin sim. Every call gives the same one.
func Controls() *schema.Schema { return controlsSchema() }

// controls is the tree of the origin sim, and what it says.
type controls struct {
	root            *tree.Node
	cards           [slots]card
	applyDelay      time.Duration
	counterInterval time.Duration
	reachable       bool
	rules           rules
}

type card struct {
	present bool
	ports   int
}

var initialControls = sync.OnceValue(func() *tree.Node {
	s := Controls().Root
	e := tree.NewEditor()
	number := func(n uint64) schema.Value { return schema.Value{Kind: schema.Uint, Num: n} }

	root := e.SetValue(e.New(s), s.Child("apply-delay-ms"), number(0), 0)
	root = e.SetValue(root, s.Child("counter-interval-ms"), number(1000), 0)
	root = e.SetValue(root, s.Child("reachable"), schema.Boolean(true), 0)
	list := s.Find("linecards/linecard")
	for slot := range slots {
		at := pathTo(list).Entry(tree.Key(strconv.Itoa(slot)))
		root = e.Put(root, at.Child(list.Child("present")), schema.Boolean(slot == 0), 0)
		root = e.Put(root, at.Child(list.Child("ports")), number(defaultPorts), 0)
	}
	return root
})

// readControls reads root, with initial values for what it lacks. The paths of
// rules are those of model.
func readControls(root *tree.Node, model *schema.Schema) (controls, error) {
	root = tree.Overlay.Of(initialControls(), root)
	s := Controls().Root
	c := controls{
		root:            root,
		applyDelay:      time.Duration(leafNamed(root, "apply-delay-ms").Num) * time.Millisecond,
		counterInterval: time.Duration(leafNamed(root, "counter-interval-ms").Num) * time.Millisecond,
		reachable:       leafNamed(root, "reachable").Num != 0,
	}
	cards := pathTo(s.Find("linecards/linecard"))
	for key, entry := range root.At(cards).Entries() {
		slot, err := strconv.Atoi(string(key))
		if err != nil || slot < 0 || slot >= slots {
			return c, fault.New(fault.Invalid, "the chassis has no slot %s", key).
				At(cards.Entry(key).String()).WithFix("use a slot in 0..%d", slots-1)
		}
		c.cards[slot] = card{leafNamed(entry, "present").Num != 0, int(leafNamed(entry, "ports").Num)}
	}
	list := pathTo(s.Find("rules/rule"))
	for key, entry := range root.At(list).Entries() {
		r, err := readRule(entry, model)
		if err != nil {
			return c, err.At(list.Entry(key).String())
		}
		c.rules = append(c.rules, r)
	}
	return c, nil
}

func leafNamed(n *tree.Node, name string) schema.Value { return n.Leaf(n.Schema().Child(name)).Value }

// pathTo returns the path to s, which lies in no list.
func pathTo(s *schema.Node) tree.Path {
	if s.Parent == nil {
		return nil
	}
	return pathTo(s.Parent).Child(s)
}
