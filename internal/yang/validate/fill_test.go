package validate_test

import (
	"testing"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

func TestFillOfNothing(t *testing.T) {
	want := `{"global":{"mode":"on","limit":3,"servers":["b","a"],"tuning":{"level":1}}}`
	if got := text(rules(t).NewFiller().Fill(nil)); got != want {
		t.Errorf("got %s", got)
	}
	if got := compile(t, ports).NewFiller().Fill(nil); got != nil {
		t.Errorf("with no defaults, got %s", text(got))
	}
}

func TestFillSharesAndKeepsTimes(t *testing.T) {
	f := rules(t)
	filler := f.NewFiller()
	root := f.tree(t, `{"ports":{"port":[{"name":"a","medium":"fibre"},{"name":"b","medium":"fibre","speed":1}]}}`)
	first := filler.Fill(root)
	if a := first.At(f.path(t, "/ports/port[name=a]/optics")); a == nil || a != first.At(f.path(t, "/ports/port[name=b]/optics")) {
		t.Error("entries do not share their defaults")
	}

	speed := f.path(t, "/ports/port[name=b]/speed")
	leaf := tree.Leaf{Value: schema.Value{Kind: schema.Uint, Num: 1}, Time: 42, Version: 7}
	e := tree.NewEditor()
	second := filler.Fill(e.Update(root, speed.Parent(), func(n *tree.Node) *tree.Node { return e.SetLeaf(n, speed.Last().Schema, leaf) }))
	if got := second.LeafAt(speed); got != leaf {
		t.Errorf("got %+v", got)
	}
	for _, path := range []string{"/global", "/ports/port[name=a]", "/ports/port[name=b]/optics"} {
		if p := f.path(t, path); first.At(p) != second.At(p) {
			t.Errorf("%s is not shared with the last result", path)
		}
	}
}
