package view

import (
	"cmp"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

func firstLeaf(_ tree.Path, in *tree.Leaves) tree.Leaf { return in[0] }

// holdRule takes effective, what it had before a change, and what the change
// touches, and shows those leaves as they were.
var holdRule = &tree.Rule{
	Inputs: 3, Within: 2,
	Whole: func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return in[0], in[2] == nil },
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		if in[2].Exists() {
			return in[1]
		}
		return in[0]
	},
	Keep: func(in tree.Inputs) bool { return in[1] != nil },
}

// joinRule takes configuration, effective and derived state. It joins the first and
// the last, and shows each config/X of effective as state/X.
var joinRule = &tree.Rule{
	Inputs: 3, KeyIndependent: true,
	Whole: func(s *schema.Node, in tree.Inputs) (*tree.Node, bool) {
		// A state container is brought up to date, or it would lose its mirrors to each new counter.
		mirrors := (in[1] != nil && s.HasMirror) || (s.Name == "state" && s == mirrorOf(s.Parent))
		return cmp.Or(in[2], in[0]), !mirrors && (in[0] == nil || in[2] == nil)
	},
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		if in[2].Exists() {
			return in[2]
		}
		return in[0]
	},
	Keep: func(in tree.Inputs) bool { return in[0] != nil || in[2] != nil },
	Finish: func(e tree.Editor, in tree.Inputs, out *tree.Node) *tree.Node {
		s := mirrorOf(out.Schema())
		if s == nil {
			return out
		}
		config := in[1].Child(s.Parent.Child("config"))
		state := out.Child(s)
		switch {
		case state == nil:
			state = e.NewSized(s, tree.Distance(nil, config), 0)
		case state == in[2].Child(s) && config != nil:
			state = e.Grow(state, tree.Distance(nil, config), 0)
		}
		for _, mirror := range s.Children {
			if source := mirror.MirrorOf; source != nil {
				state = e.SetLeaf(state, mirror, config.Leaf(source))
			}
		}
		return e.SetChild(out, s, state)
	},
}

// mirrorOf returns the child of s that mirrors its config container, or nil.
func mirrorOf(s *schema.Node) *schema.Node {
	if !s.HasMirror {
		return nil
	}
	config := s.Child("config")
	state := s.Child("state")
	if config == nil || !config.HasMirror || state == nil || state.Kind != schema.Container {
		return nil
	}
	return state
}

// stateDefaultsRule fills in the defaults of derived state, under whatever the
// state or the effective configuration has. A default with a condition, or in
// a choice, is left to the device.
var stateDefaultsRule = &tree.Rule{
	Inputs: 2, KeyIndependent: true,
	Whole:  func(s *schema.Node, in tree.Inputs) (*tree.Node, bool) { return in[0], !s.HasStateDefault },
	Leaf:   firstLeaf,
	Keep:   func(in tree.Inputs) bool { return in[0] != nil },
	Finish: func(e tree.Editor, _ tree.Inputs, out *tree.Node) *tree.Node { return withStateDefaults(e, out) },
}

func withStateDefaults(e tree.Editor, n *tree.Node) *tree.Node {
	for _, s := range n.Schema().Children {
		switch {
		case !s.HasStateDefault || s.Case != nil || len(s.Whens) > 0 || n.Has(s):
		case s.HoldsValue():
			n = e.SetLeaf(n, s, tree.Leaf{Value: s.Default})
		case s.Kind == schema.Container && !s.Presence:
			n = e.SetChild(n, s, withStateDefaults(e, e.New(s)))
		}
	}
	return n
}

// partDefaultsRule takes a part of effective, effective with its defaults, and
// effective, and gives the part those defaults.
var partDefaultsRule = &tree.Rule{
	Inputs: 3, Within: 2, Revives: true,
	Whole: func(s *schema.Node, in tree.Inputs) (*tree.Node, bool) {
		if in[0] == nil && (s.Presence || s.Kind == schema.List) {
			return nil, true
		}
		return in[1], in[0] == in[2] && in[0] != nil
	},
	Leaf: func(_ tree.Path, in *tree.Leaves) tree.Leaf {
		if in[0].Exists() || in[2].Exists() {
			return in[0]
		}
		return in[1]
	},
}

// trimRule drops the leaves that have their default value.
var trimRule = &tree.Rule{
	Inputs: 1,
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		s := p.Last().Schema
		return in[0].If(!s.Same(in[0].Value, s.Default))
	},
}

// eitherRule is intended, with the leaves that only applied has shown without a value.
var eitherRule = &tree.Rule{
	Inputs: 2,
	Whole:  func(_ *schema.Node, in tree.Inputs) (*tree.Node, bool) { return in[0], in[1] == nil || in[0] == in[1] },
	Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
		switch {
		case in[0].Exists() || !in[1].Exists():
			return in[0]
		case p.Last().Schema.IsKey():
			return in[1]
		default:
			return tree.Leaf{Value: schema.Value{Kind: schema.Withheld}}
		}
	},
}
