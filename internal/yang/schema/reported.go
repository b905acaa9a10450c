package schema

import (
	"math"
	"strconv"
)

// maxExactDouble is where doubles stop having every whole number.
const maxExactDouble = 1 << 53

// AcceptReported is Accept for what a device reports. Some write an identity
// with its module's own prefix, and some have only doubles for their numbers.
func (n *Node) AcceptReported(in Input) (Value, error) {
	v, err := n.Accept(in)
	if err == nil {
		return v, nil
	}
	prefix, name := splitName(in.Text)
	switch {
	case in.Form == FormFloat && in.Float == math.Trunc(in.Float) && (math.Abs(in.Float) <= maxExactDouble || !n.Config):
		// A large counter is better rounded than lost. A rounded value of the configuration would be another one.
		in = Input{Form: FormNumber, Text: strconv.FormatFloat(in.Float, 'f', 0, 64)}
	case prefix != "":
		in.Prefix = func(string) *Module { return n.Type.moduleOfIdentity(prefix, name) }
	default:
		return v, err
	}
	if v, again := n.Accept(in); again == nil {
		return v, nil
	}
	return v, err
}

// moduleOfIdentity returns the module with that prefix of its own that has such an identity for the type, or nil.
func (t *Type) moduleOfIdentity(prefix, name string) *Module {
	for _, member := range t.concrete {
		if member.Base != TypeIdentityref {
			continue
		}
		for _, id := range member.identities()[name] {
			if id.Module.Prefix == prefix {
				return id.Module
			}
		}
	}
	return nil
}
