package tree

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/opstate/opstate/internal/testing/seeded"
)

func TestEditsAndDiffsAgreeWithNaiveModel(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		trees, models := []*Node{nil}, []naive{newNaive()}
		for range 12 {
			from := rapid.IntRange(max(0, len(trees)-3), len(trees)-1).Draw(t, "from")
			m := models[from].clone()
			trees, models = append(trees, mutate(t, trees[from], m)), append(models, m)
		}
		for i, b := range trees {
			j := rapid.IntRange(0, len(trees)-1).Draw(t, "other")
			a := trees[j]
			models[i].mustEqual(t, Patch(a, Diff(a, b)...), "patched with the diff")
			replaced, _ := Apply(a, Edit{Op: Replace, Node: b})
			models[i].mustEqual(t, replaced, "replaced")
			if again, _ := Apply(replaced, Edit{Op: Replace, Node: b}); again != replaced {
				t.Fatal("replacing a tree with its equal made a new one")
			}
			checkDiffLeaves(t, a, b, models[j], models[i])
		}
		for i, n := range trees {
			models[i].mustEqual(t, n, "an old version")
		}
	})
}

func checkDiffLeaves(t *rapid.T, a, b *Node, was, now naive) {
	var got, want []string
	DiffLeaves(a, b, func(p Path, _ LeafChange) { got = append(got, p.String()) })
	both := maps.Clone(was.lines)
	maps.Copy(both, now.lines)
	for line := range both {
		if was.lines[line] != now.lines[line] {
			want = append(want, line)
		}
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Fatalf("changed leaves:\n got %v\nwant %v", got, want)
	}
}

func TestRulesIncrementallyEqualNaiveModel(t *testing.T) {
	rules := map[string]struct {
		rule *Rule
		leaf func(a, b string) string
	}{
		"overlay": {Overlay, func(a, b string) string { return map[bool]string{true: a, false: b}[b == ""] }},
		"pick":    {Pick, func(a, b string) string { return map[bool]string{true: b}[a != ""] }},
		"without": {Without, func(a, b string) string { return map[bool]string{true: a}[b == ""] }},
		"unlike":  {Unlike, func(a, b string) string { return map[bool]string{true: a}[a != b] }},
	}
	for name, r := range rules {
		t.Run(name, func(t *testing.T) {
			seeded.Check(t, func(t *rapid.T) {
				var memo Memo
				trees, models := [2]*Node{}, [2]naive{newNaive(), newNaive()}
				for range 10 {
					i := rapid.IntRange(0, 1).Draw(t, "input")
					if rapid.IntRange(0, 4).Draw(t, "share") == 0 {
						trees[i], models[i] = trees[1-i], models[1-i].clone()
					}
					trees[i] = mutate(t, trees[i], models[i])
					got := memo.Of(r.rule, trees[0], trees[1])
					flatten(r.rule.Of(trees[0], trees[1])).mustEqual(t, got, "derived from the last result")
					if r.rule == Without || r.rule == Unlike {
						flatten(got).mustEqual(t, Between(r.rule, trees[0], trees[1]), "Between")
					}
					if r.rule == Without || r.rule == Overlay {
						flatten(got).mustEqual(t, Onto(r.rule, trees[0], trees[1]), "Onto")
					}
					Overlay.Of(trees[0], trees[1]).Walk(nil, func(p Path, _ Leaf) bool {
						want := r.leaf(models[0].lines[p.String()], models[1].lines[p.String()])
						if !p.Last().Schema.IsKey() && got.LeafAt(p).Str != want {
							t.Fatalf("%s is %q, want %q", p, got.LeafAt(p).Str, want)
						}
						return true
					})
				}
			})
		})
	}
}

func TestKeyOrderIsTotal(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		text := rapid.Map(rapid.StringOfN(rapid.RuneFrom([]rune("019/a")), 0, 5, -1), func(s string) Key { return Key(s) })
		keys := rapid.SliceOfN(text, 3, 12).Draw(t, "keys")
		slices.SortFunc(keys, Key.Compare)
		for i, a := range keys {
			for _, b := range keys[i:] {
				if c := a.Compare(b); c > 0 || (c == 0) != (a == b) || (b.Compare(a) > 0) != (c < 0) {
					t.Fatalf("%q and %q are out of order in %q", a, b, keys)
				}
			}
		}
	})
}
