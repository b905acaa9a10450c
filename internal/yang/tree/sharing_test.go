package tree

import (
	"runtime"
	"slices"
	"strconv"
	"testing"
	"weak"

	"pgregory.net/rapid"

	"github.com/opstate/opstate/internal/testing/seeded"
	"github.com/opstate/opstate/internal/yang/schema"
)

// items returns a tree with that many entries in top/item.
func items(n int) *Node {
	edits := make([]Edit, n)
	for i := range edits {
		edits[i] = write(Merge, "top/item="+strconv.Itoa(i)+"/v", "x")
	}
	root, _ := Apply(nil, edits...)
	return root
}

// relatives draws trees that come of one another, and so share parts.
func relatives(t *rapid.T, n int) []*Node {
	trees := []*Node{nil, items(rapid.IntRange(0, 25).Draw(t, "items"))}
	for range n {
		from := rapid.SampledFrom(trees).Draw(t, "from")
		trees = append(trees, mutate(t, from, flatten(from)))
	}
	return trees
}

func TestRangesEqualTheirEntries(t *testing.T) {
	for name, rule := range map[string]*Rule{"overlay": Overlay, "pick": Pick, "without": Without, "unlike": Unlike} {
		t.Run(name, func(t *testing.T) {
			seeded.Check(t, func(t *rapid.T) {
				byEntry := *rule
				byEntry.Whole = func(s *schema.Node, in Inputs) (*Node, bool) {
					whole, ok := rule.Whole(s, in)
					return whole, ok && (s.UserOrdered || !firstOf(in[:]...).IsList())
				}
				var memo Memo
				trees := rapid.SampledFrom(relatives(t, 6))
				for range 8 {
					a, b := trees.Draw(t, "a"), trees.Draw(t, "b")
					want := flatten(byEntry.Of(a, b))
					want.mustEqual(t, rule.Of(a, b), "derived afresh")
					want.mustEqual(t, memo.Of(rule, a, b), "derived from the last result")
				}
			})
		})
	}
}

func TestEntriesThatShareAContainerShareItsResult(t *testing.T) {
	box := func(leaf string) *Node {
		shared := NewEditor().Put(nil, path("top/item=0/box/w"), schema.Text(leaf), 0).At(path("top/item=0/box"))
		return NewEditor().Graft(NewEditor().Graft(nil, path("top/item=0/box"), shared), path("top/item=1/box"), shared)
	}
	for _, placeless := range []bool{true, false} {
		rule := Rule{Inputs: 2, KeyIndependent: placeless, Leaf: func(_ Path, in *Leaves) Leaf {
			return Leaf{Value: schema.Text(in[0].Str + in[1].Str)}.If(in[0].Exists())
		}}
		got := rule.Of(box("a"), box("b"))
		first, second := got.At(path("top/item=0/box")), got.At(path("top/item=1/box"))
		if w := got.LeafAt(path("top/item=1/box/w")).Str; w != "ab" || (first == second) != placeless {
			t.Errorf("placeless %v: w is %q, and the boxes are one: %v", placeless, w, first == second)
		}
	}
}

func TestDerivingKeepsNoTreeAlive(t *testing.T) {
	derive := func() (weak.Pointer[treap], weak.Pointer[Node]) {
		a, b := NewEditor().Put(items(50), path("top/item=0/box/w"), schema.Text("x"), 0), items(40)
		Overlay.Of(a, b)
		return weak.Make(a.At(path("top/item")).entries), weak.Make(a.At(path("top/item=0/box")))
	}
	entries, box := derive()
	runtime.GC() // a pool keeps its content through one collection
	if entries.Value() != nil || box.Value() != nil {
		t.Error("an input is still alive")
	}
}

func TestALongListCostsWhatItsInputsDoNotShare(t *testing.T) {
	long, asked := items(10_000), 0
	counting := *Overlay
	counting.Whole = func(s *schema.Node, in Inputs) (*Node, bool) { asked++; return Overlay.Whole(s, in) }
	got := counting.Of(items(3), long)
	if Distance(got, long) != 0 || asked > 500 {
		t.Errorf("the overlay differs in %d leaves, and took %d steps", Distance(got, long), asked)
	}
}

func TestABatchOfSubtreesEqualsItsEditsOneByOne(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		trees := relatives(t, 6)
		var before []naive
		for _, n := range trees {
			before = append(before, flatten(n))
		}
		base := rapid.SampledFrom(trees).Draw(t, "base")
		var edits []Edit
		want := base
		for range 4 {
			op := rapid.SampledFrom([]Op{Merge, Replace}).Draw(t, "op")
			pair := []Edit{{Op: op, Node: rapid.SampledFrom(trees).Draw(t, "data")}, write(Merge, "top/item="+strconv.Itoa(rapid.IntRange(0, 24).Draw(t, "key"))+"/v", "w")}
			for _, ed := range pair {
				want, _ = Apply(want, ed)
			}
			edits = append(edits, pair...)
		}
		got, _ := Apply(base, edits...)
		flatten(want).mustEqual(t, got, "in one batch")
		for i, n := range trees {
			before[i].mustEqual(t, n, "an input")
		}
	})
}

func TestReviseEqualsSetEntry(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		at := path(rapid.SampledFrom([]string{"top/item", "top/rule"}).Draw(t, "list"))
		trees, s := rapid.SampledFrom(relatives(t, 6)), at.Last().Schema
		list, was, now := trees.Draw(t, "list").At(at), trees.Draw(t, "was").At(at), trees.Draw(t, "now").At(at)
		want := rooted(at, list)
		var keys, visited []Key
		for c := range ChangedInOrder(was, now) {
			keys, want = append(keys, c.Key), NewEditor().Graft(want, at.Entry(c.Key), c.New)
		}
		got := NewEditor().Revise(s, list, was, now, func(c NodeChange, entry *Node) *Node {
			if entry != list.Entry(c.Key) || c.Old != was.Entry(c.Key) {
				t.Fatalf("entry %s came with other nodes than its own", c.Key)
			}
			visited = append(visited, c.Key)
			return c.New
		})
		if !slices.Equal(visited, keys) {
			t.Fatalf("visited %v, want %v", visited, keys)
		}
		flatten(want).mustEqual(t, rooted(at, got), "revised")
	})
}

func rooted(at Path, n *Node) *Node { return NewEditor().Graft(nil, at, n) }

func TestMergesToIsSureOfAYes(t *testing.T) {
	yes := 0
	seeded.Check(t, func(t *rapid.T) {
		trees := rapid.SampledFrom(relatives(t, 4))
		for range 20 {
			old, want := trees.Draw(t, "old"), trees.Draw(t, "want")
			for _, data := range []*Node{Between(Unlike, want, old), trees.Draw(t, "data")} {
				if !MergesTo(old, data, want) {
					continue
				}
				if old != nil && data != nil {
					yes++
				}
				got, _ := Apply(old, Edit{Op: Merge, Node: data})
				flatten(want).mustEqual(t, got, "merged")
				got.Walk(nil, func(p Path, leaf Leaf) bool {
					if old.Contains(p) && want.LeafAt(p) != leaf {
						t.Fatalf("%s is %v, want %v", p, leaf, want.LeafAt(p))
					}
					return true
				})
			}
		}
	})
	if yes == 0 {
		t.Error("it never said yes")
	}
}
