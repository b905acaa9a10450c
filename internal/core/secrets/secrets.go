// Package secrets owns which of a target's leaves are secret or write-only, and
// how their values are kept out of logs, events, errors and the device itself.
package secrets

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/core/leafset"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

const (
	// mask stands for a secret's value, and redaction for one that a device quotes.
	mask      = "********"
	redaction = "****"
	// maxShown bounds a value's length in the log and the events.
	maxShown = 256
)

// Policy is one target's secrets: those that its model marks, and its write-only paths.
type Policy struct{ WriteOnlyPaths []tree.Path }

// IsWriteOnly reports whether the device does not give the leaf at p back as it was written.
func (y Policy) IsWriteOnly(p tree.Path) bool {
	return !leafset.IsStructural(p) && (p.Last().Schema.WriteOnly || tree.Covered(y.WriteOnlyPaths, p))
}

// MayHide reports whether there can be a secret at or under a node of the schema.
func (y Policy) MayHide(s *schema.Node) bool { return s.HasSecret || y.namesAnyOf(s) }

func (y Policy) namesAnyOf(s *schema.Node) bool {
	return slices.ContainsFunc(y.WriteOnlyPaths, func(p tree.Path) bool {
		return len(p) == 0 || isAbove(s, p.Last().Schema) || isAbove(p.Last().Schema, s)
	})
}

func isAbove(upper, lower *schema.Node) bool {
	for lower != nil && lower != upper {
		lower = lower.Parent
	}
	return lower != nil
}

// WriteOnlyIn returns the write-only leaves of a set.
func (y Policy) WriteOnlyIn(set leafset.Set) leafset.Set { return y.only(set, y.IsWriteOnly) }

// SecretsIn returns the secret leaves of a set.
func (y Policy) SecretsIn(set leafset.Set) leafset.Set { return y.only(set, y.IsSecret) }

// only returns the leaves that pass, all of which are secrets.
func (y Policy) only(set leafset.Set, pass func(tree.Path) bool) leafset.Set {
	rule := tree.Rule{
		Inputs: 1,
		Whole:  func(s *schema.Node, _ tree.Inputs) (*tree.Node, bool) { return nil, !y.MayHide(s) },
		Leaf:   func(p tree.Path, in *tree.Leaves) tree.Leaf { return in[0].If(pass(p)) },
		Keep:   func(tree.Inputs) bool { return false },
	}
	return leafset.Of(rule.Of(set.Tree()))
}

// IsSecret reports whether the value of the leaf at p is masked.
func (y Policy) IsSecret(p tree.Path) bool {
	s := p.Last().Schema
	if s.MirrorOf != nil && len(y.WriteOnlyPaths) > 0 {
		config := p.Parent().Parent().Child(s.MirrorOf.Parent).Child(s.MirrorOf)
		if y.IsSecret(config) {
			return true
		}
	}
	return !s.Identifies && (s.Secret || y.IsWriteOnly(p))
}

var (
	starred   = regexp.MustCompile(`^\*+$`)
	cryptHash = regexp.MustCompile(`^\$\w+\$`)
)

// IsConcealed reports whether a value that the device showed at p may be a hash
// or a mask. Writing it back would make that the secret, so it is never sent (G3).
func (y Policy) IsConcealed(p tree.Path, v schema.Value) bool {
	s := p.Last().Schema
	if y.IsWriteOnly(p) {
		return true
	}
	takesHashes := strings.HasSuffix(s.Name, "-hashed")
	return s.Secret && (starred.MatchString(v.Str) || (cryptHash.MatchString(v.Str) && !takesHashes))
}

// ConcealedIn returns the concealed leaves of what a device showed.
func (y Policy) ConcealedIn(shown leafset.Set) leafset.Set {
	return y.only(shown, func(p tree.Path) bool { return y.IsConcealed(p, leafset.ValueAt(shown.Tree(), p)) })
}

// Shown returns a value as the log and the events show it.
func (y Policy) Shown(p tree.Path, v schema.Value) string {
	if y.IsSecret(p) {
		return mask
	}
	text := []rune(v.String())
	if len(text) > maxShown {
		return string(text[:maxShown]) + "…"
	}
	return string(text)
}

// Masking returns the rule that masks the secrets of its one input. A masked
// leaf keeps its Version.
func (y Policy) Masking() *tree.Rule {
	return &tree.Rule{
		Inputs: 1,
		Whole: func(s *schema.Node, in tree.Inputs) (*tree.Node, bool) {
			// A write-only path also hides its mirrors, which are not under it.
			return in[0], !s.HasSecret && len(y.WriteOnlyPaths) == 0
		},
		Leaf: func(p tree.Path, in *tree.Leaves) tree.Leaf {
			in[0].Value = y.masked(p, in[0].Value)
			return in[0]
		},
	}
}

func (y Policy) masked(p tree.Path, v schema.Value) schema.Value {
	switch {
	case !v.Exists() || !y.IsSecret(p):
		return v
	case v.Kind == schema.Items:
		return schema.Pack([]schema.Value{schema.Text(mask)})
	default:
		return schema.Text(mask)
	}
}

// MaskEdits masks, in place, the secrets in the edits of a diff or a push. A
// secret that changed is still an edit.
func (y Policy) MaskEdits(edits []tree.Edit) []tree.Edit {
	rule := y.Masking()
	for i, ed := range edits {
		if ed.Path.AtValue() {
			edits[i].Value = y.masked(ed.Path, ed.Value)
		} else if ed.Node != nil {
			edits[i].Node = rule.Of(tree.NewEditor().Graft(nil, ed.Path, ed.Node)).At(ed.Path)
		}
	}
	return edits
}

// Redact returns a device's words without the secrets that it was sent.
func (y Policy) Redact(text string, sent leafset.Set) string {
	var quotes []string
	for p, v := range y.SecretsIn(sent).All() {
		if y.IsSecret(p) {
			quotes = append(quotes, spellings(p.Last().Schema, v)...)
		}
	}
	// The longest goes first, in case another is part of it.
	slices.SortFunc(quotes, func(a, b string) int { return len(b) - len(a) })
	var pairs []string
	for _, quote := range quotes {
		pairs = append(pairs, quote, redaction)
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

// spellings returns the ways in which a device might quote v.
func spellings(s *schema.Node, v schema.Value) []string {
	var all []string
	for _, item := range v.Items() {
		json := strings.Trim(string(jsonwire.AppendValue(nil, s, item, jsonwire.Format{})), `[]"`)
		for _, text := range []string{item.String(), json} {
			quoted := strconv.Quote(text)
			all = append(all, text, quoted[1:len(quoted)-1])
		}
	}
	return slices.DeleteFunc(all, func(text string) bool { return text == "" })
}

// MayHoldUnseen reports whether a write-only path reaches into the entry at p, at a place where
// written has nothing. A device may have someone else's secret there, and show no trace of it.
func (y Policy) MayHoldUnseen(p tree.Path, written *tree.Node) bool {
	return slices.ContainsFunc(y.WriteOnlyPaths, func(pattern tree.Path) bool {
		depth := min(len(p), len(pattern))
		return pattern[:depth].Covers(p) && written.Select(slices.Concat(p, pattern[depth:])) == nil
	})
}

// MayHaveWriteOnly reports whether there can be a write-only leaf at or under a node of the schema.
func (y Policy) MayHaveWriteOnly(s *schema.Node) bool {
	if s.WriteOnly || y.namesAnyOf(s) {
		return true
	}
	return s.HasSecret && slices.ContainsFunc(s.Children, func(child *schema.Node) bool { return child.Config && y.MayHaveWriteOnly(child) })
}
