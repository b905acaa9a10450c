package schema

import (
	"slices"
	"strings"
)

// secretNames end the names of leaves that hold a secret and do not say so.
var secretNames = []string{
	"password", "passphrase", "secret", "psk", "secret-key", "auth-key", "authentication-key", "private-key",
	"shared-key", "ha-key", "key-clear-text",
}

// mark sets the flags that follow from the shape of the tree under n.
func mark(n *Node) {
	findKeySources(n)
	pairMirrors(n)
	// A container hands secrecy to its leaves as it is built. What identifies
	// an entry is part of every path to it, and cannot be hidden.
	identifies := n.Identifies || (n.MirrorOf != nil && n.MirrorOf.Identifies)
	n.Secret = n.HoldsValue() && !identifies && (n.Secret || n.looksSecret())
	n.HasSecret = n.Secret
	n.HasMirror = n.Mirror != nil
	n.HasStateDefault = !n.Config && n.MirrorOf == nil && n.Default.Exists()
	n.HasChoice = n.Case != nil
	n.HasLeafList = n.Kind == LeafList
	n.HasOrderedList = n.Kind == List && n.UserOrdered
	for _, child := range n.Children {
		mark(child)
		n.HasSecret = n.HasSecret || child.HasSecret
		n.HasMirror = n.HasMirror || child.HasMirror
		n.HasStateDefault = n.HasStateDefault || child.HasStateDefault
		n.HasChoice = n.HasChoice || child.HasChoice
		n.HasLeafList = n.HasLeafList || child.HasLeafList
		n.HasOrderedList = n.HasOrderedList || child.HasOrderedList
	}
}

func findKeySources(list *Node) {
	for _, key := range list.Keys {
		ref := key.Type.Leafref
		if ref == nil || ref.Absolute || ref.Up != 1 || len(ref.Steps) != 2 {
			continue
		}
		if source := ref.Target; source.Config && source.Kind == Leaf && source.Parent.Kind == Container {
			key.ownDetails().KeySource = source
			source.Identifies = true
			source.ownDetails().Default = Value{}
		}
	}
}

func pairMirrors(n *Node) {
	config := n.scanFor("config")
	state := n.scanFor("state")
	if config == nil || state == nil || !config.Config || state.Config || config.Kind != Container || state.Kind != Container {
		return
	}
	for _, leaf := range config.Children {
		mirror := state.ChildIn(leaf.Module, leaf.Name)
		if mirror == nil && !leaf.Shadowed {
			mirror = state.scanFor(leaf.Name)
		}
		if mirror == nil || mirror.MirrorOf != nil || !leaf.Config || leaf.Type == nil || mirror.Kind != leaf.Kind {
			continue
		}
		leaf.ownDetails().Mirror = mirror
		mirror.ownDetails().MirrorOf = leaf
		leaf.Secret = leaf.Secret || mirror.Secret || leaf.looksSecret() || mirror.looksSecret()
		leaf.WriteOnly = leaf.WriteOnly || mirror.WriteOnly
		mirror.Secret = leaf.Secret
		mirror.WriteOnly = leaf.WriteOnly
	}
}

func (n *Node) looksSecret() bool {
	if n.Type == nil {
		return false
	}
	// A leafref with such a name only says which secret is meant.
	return n.Type.secret || (n.hasSecretName() && n.Type.Base != TypeLeafref && slices.ContainsFunc(n.Type.concrete, func(t *Type) bool {
		return t.Base == TypeString || t.Base == TypeBinary
	}))
}

func (n *Node) hasSecretName() bool {
	name := strings.TrimSuffix(n.Name, "-hashed")
	return slices.ContainsFunc(secretNames, func(ending string) bool {
		rest, ok := strings.CutSuffix(name, ending)
		return ok && (rest == "" || strings.HasSuffix(rest, "-"))
	})
}
