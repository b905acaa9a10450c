package core

import (
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// masked stands for a secret's value.
const masked = "********"

// maxShown bounds a value's length in the log and the events.
const maxShown = 256

func (t *Target) writeOnly(p tree.Path) bool {
	return p.Last().Schema.WriteOnly || tree.Covered(t.settings.WriteOnly, p)
}

func (t *Target) secret(p tree.Path) bool {
	s := p.Last().Schema
	if s.MirrorOf != nil && len(t.settings.WriteOnly) > 0 && t.secret(p[:len(p)-2].Child(s.MirrorOf.Parent).Child(s.MirrorOf)) {
		return true
	}
	return !s.Identifies && (s.Secret || t.writeOnly(p))
}

// shown returns a value as the log and the events show it.
func (t *Target) shown(p tree.Path, v schema.Value) string {
	if t.secret(p) {
		return masked
	}
	text := []rune(v.String())
	if len(text) > maxShown {
		return string(text[:maxShown]) + "…"
	}
	return string(text)
}

// Masking returns the rule that masks the secrets of its one input. A masked
// leaf keeps its Version.
func (t *Target) Masking() *tree.Rule {
	return &tree.Rule{
		Inputs: 1,
		Whole: func(s *schema.Node, in tree.Inputs) (*tree.Node, bool) {
			return in[0], !s.HasSecret && len(t.settings.WriteOnly) == 0
		},
		Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
			in[0].Value = t.mask(p, in[0].Value)
			return in[0]
		},
	}
}

func (t *Target) mask(p tree.Path, v schema.Value) schema.Value {
	switch {
	case !v.Exists() || !t.secret(p):
		return v
	case v.Kind == schema.Items:
		return schema.Pack([]schema.Value{schema.Text(masked)})
	default:
		return schema.Text(masked)
	}
}

// MaskEdits masks, in place, the secrets in the edits of a diff or a push. A
// secret that changed is still an edit.
func (t *Target) MaskEdits(edits []tree.Edit) []tree.Edit {
	rule := t.Masking()
	for i, ed := range edits {
		if ed.Path.AtValue() {
			edits[i].Value = t.mask(ed.Path, ed.Value)
		} else if ed.Node != nil {
			edits[i].Node = rule.Of(tree.NewEditor().Graft(nil, ed.Path, ed.Node)).At(ed.Path)
		}
	}
	return edits
}
