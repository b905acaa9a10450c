package validate_test

import (
	"slices"
	"testing"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// inFull is Check by full validation alone.
func (f fixture) inFull(t *testing.T, before, after *tree.Node) (*tree.Node, []*fault.Error) {
	for {
		faults, pruned := f.Errors(after), after
		for _, e := range faults {
			if e.Tag != "unknown-element" {
				continue
			}
			paths, err := gnmiwire.ParsePatterns(f.Root, e.Path)
			if err != nil {
				t.Fatal(err)
			}
			if !adds(before, after.Select(paths[0]), paths[0]) {
				pruned = tree.NewEditor().Remove(pruned, paths[0])
			}
		}
		if pruned == after {
			return after, faults
		}
		after = pruned
	}
}

// adds reports whether part has a value at or under p that before lacks.
func adds(before, part *tree.Node, under tree.Path) bool {
	return !part.Walk(nil, func(p tree.Path, leaf tree.Leaf) bool {
		return !under.Covers(p) || !slices.ContainsFunc(leaf.Items(), func(v schema.Value) bool {
			return !slices.Contains(before.LeafAt(p).Items(), v)
		})
	})
}

func TestIncrementalEqualsFull(t *testing.T) {
	t.Run("rules", func(t *testing.T) {
		for run := range uint64(6) {
			incrementalEqualsFull(t, rules(t), nil, run, 1000)
		}
	})
	t.Run("openconfig", func(t *testing.T) {
		f := published(t, "openconfig")
		for run := range uint64(2) {
			incrementalEqualsFull(t, f, f.file(t, "openconfig.json"), run, 300)
		}
	})
}

func incrementalEqualsFull(t *testing.T, f fixture, start *tree.Node, run uint64, steps int) {
	m, checker, valid := newMutator(t, f, run), f.NewChecker(), []*tree.Node{start}
	for step := range steps {
		before := valid[len(valid)-1]
		after := m.mutate(before)
		switch m.IntN(20) {
		case 0:
			before = pick(m, valid)
		case 1:
			after = pick(m, valid)
		}
		got, err := checker.Check(before, after, nil)
		want, faults := f.inFull(t, before, after)
		agree := len(faults) == 0 && err == nil && tree.Distance(got, want) == 0 ||
			err != nil && slices.ContainsFunc(faults, func(e *fault.Error) bool { return e.Path == fault.From(err).Path })
		if !agree {
			t.Fatalf("run %d, step %d: Check says %v, full validation %v\nbefore %s\nafter  %s\ngot    %s",
				run, step, err, faults, text(before), text(after), text(got))
		}
		if err == nil {
			valid = append(valid, got)
		}
	}
	if len(valid) < steps/10 || len(valid) > steps*9/10 {
		t.Errorf("run %d: %d of %d changes were valid, which tests too little", run, len(valid), steps)
	}
}

func TestIncrementalFillEqualsFresh(t *testing.T) {
	t.Run("rules", func(t *testing.T) {
		for run := range uint64(6) {
			fillEqualsFresh(t, rules(t), nil, run, 500)
		}
	})
	t.Run("openconfig", func(t *testing.T) {
		f := published(t, "openconfig")
		fillEqualsFresh(t, f, f.file(t, "openconfig.json"), 1, 300)
	})
}

func fillEqualsFresh(t *testing.T, f fixture, root *tree.Node, run uint64, steps int) {
	m, filler, seen := newMutator(t, f, run), f.NewFiller(), []*tree.Node{root}
	var last *tree.Node
	for step := range steps {
		if root = m.mutate(root); m.IntN(20) == 0 {
			root = pick(m, seen)
		}
		seen = append(seen, root)
		lastText := text(last)
		if step%50 == 49 {
			filler = filler.Fork()
		}
		filled := filler.Fill(root)
		if got, want := text(filled), text(f.NewFiller().Fill(root)); got != want {
			t.Fatalf("run %d, step %d: filling %s\ngot  %s\nwant %s", run, step, text(root), got, want)
		}
		if text(last) != lastText {
			t.Fatalf("run %d, step %d: an earlier result changed", run, step)
		}
		last = filled
	}
}
