package tree

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
)

func mustApply(t testing.TB, root *Node, edits ...Edit) *Node {
	t.Helper()
	root, err := Apply(root, edits...)
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func text(n *Node) string {
	var lines []string
	n.Walk(nil, func(p Path, leaf Leaf) bool {
		lines = append(lines, p.String()+"="+leaf.String())
		return true
	})
	return strings.Join(lines, " ")
}

func tags(op Op, in Insert, values ...string) Edit {
	ed := Edit{Op: op, Path: path("other/tags"), Insert: in}
	var items []schema.Value
	for _, v := range values {
		items = append(items, schema.Text(v))
	}
	ed.Value = schema.Pack(items)
	return ed
}

func TestApply(t *testing.T) {
	mtu := Edit{Path: path("other/port=p/config/mtu"), Value: schema.Value{Kind: schema.Uint, Num: 9}}
	named := "/other/port[name=p]/name=p /other/port[name=p]/config/name=p"
	ab := tags(Merge, Insert{}, "a", "b")
	for name, c := range map[string]struct {
		edits []Edit
		want  string
		code  fault.Code
	}{
		"an entry names itself":             {edits: []Edit{mtu}, want: named + " /other/port[name=p]/config/mtu=9"},
		"and again when its config goes":    {edits: []Edit{mtu, {Op: Remove, Path: path("other/port=p/config")}}, want: named},
		"a key can't go alone":              {edits: []Edit{mtu, {Op: Remove, Path: path("other/port=p/name")}}, code: fault.Invalid},
		"a key must agree with the path":    {edits: []Edit{write(Merge, "other/port=p/config/name", "q")}, code: fault.Invalid},
		"a case ousts its rival":            {edits: []Edit{write(Merge, "other/y/y1", "1"), write(Merge, "other/x", "2")}, want: "/other/x=2"},
		"also from above":                   {edits: []Edit{write(Merge, "other/x", "2"), write(Merge, "other/y/y1", "1")}, want: "/other/y/y1=1"},
		"create needs room":                 {edits: []Edit{write(Create, "top/a", "1"), write(Create, "top/a", "2")}, code: fault.DataExists},
		"delete needs something":            {edits: []Edit{{Op: Delete, Path: path("top/a")}}, code: fault.DataMissing},
		"a write takes no wildcard":         {edits: []Edit{write(Merge, "top/item/v", "1")}, code: fault.Invalid},
		"a removal does":                    {edits: []Edit{write(Merge, "top/item=1/v", "1"), {Op: Remove, Path: path("top/item/v")}}, want: "/top/item[k=1]/k=1"},
		"merge adds to a leaf-list":         {edits: []Edit{ab, tags(Merge, Insert{}, "c", "a")}, want: "/other/tags=[a, b, c]"},
		"a value goes where it is put":      {edits: []Edit{ab, tags(Create, Insert{After, "a"}, "c")}, want: "/other/tags=[a, c, b]"},
		"the point must exist":              {edits: []Edit{ab, tags(Merge, Insert{Before, "z"}, "c")}, code: fault.Invalid},
		"the last value takes the leaf too": {edits: []Edit{ab, tags(DeleteItems, Insert{}, "b", "a")}},
	} {
		t.Run(name, func(t *testing.T) {
			got, err := Apply(nil, c.edits...)
			if (err != nil || c.code != 0) && !fault.Is(err, c.code) || text(got) != c.want {
				t.Errorf("got %q, %v; want %q, code %d", text(got), err, c.want, c.code)
			}
		})
	}
}

func TestOverlayHidesAndUncoversRivalCases(t *testing.T) {
	lower := mustApply(t, nil, write(Merge, "other/y/y1", "low"))
	var memo Memo
	for _, step := range []struct {
		upper Edit
		want  string
	}{
		{write(Merge, "other/x", "up"), "/other/x=up"},
		{write(Merge, "other/y/y2", "up"), "/other/y/y1=low /other/y/y2=up"},
		{write(Merge, "other/x", "up"), "/other/x=up"},
		{tags(Merge, Insert{}, "t"), "/other/tags=[t] /other/y/y1=low"},
	} {
		if got := text(memo.Of(Overlay, lower, mustApply(t, nil, step.upper))); got != step.want {
			t.Errorf("under %s: got %q, want %q", step.upper.Path, got, step.want)
		}
	}
}

func TestEntriesComeInNaturalOrder(t *testing.T) {
	root := mustApply(t, nil, write(Merge, "top/item=e10/v", ""), write(Merge, "top/item=e9/v", ""), write(Merge, "top/item=d/v", ""))
	if got, want := root.At(path("top/item")).Keys(), []Key{"d", "e9", "e10"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func BenchmarkEditAndDiff(b *testing.B) {
	for _, size := range []int{100, 10_000, 1_000_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			var root *Node
			e := NewEditor()
			for i := range size {
				root = e.Put(root, path(fmt.Sprintf("top/item=%d/v", i)), schema.Text("a"), 0)
			}
			edit := write(Merge, "top/item=50/v", "b")
			for b.Loop() {
				if edits := Diff(root, mustApply(b, root, edit)); len(edits) != 1 {
					b.Fatal(edits)
				}
			}
		})
	}
}
