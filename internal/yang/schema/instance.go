package schema

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// InstanceStep is one step of an instance-identifier.
type InstanceStep struct {
	Node     *Node
	Values   []Value // a list's keys in key order, or the one item of a leaf-list
	Position int     // from 1, where the step picks by position
}

// ParseInstanceID reads an instance-identifier. Its prefixes are those that
// resolve knows, which may be nil, or else module names.
func (s *Schema) ParseInstanceID(text string, resolve func(prefix string) *Module) ([]InstanceStep, error) {
	r := instanceReader{scanner{text}, resolve}
	var steps []InstanceStep
	for at := s.Root; steps == nil || !r.done(); at = steps[len(steps)-1].Node {
		if !r.take("/") {
			return nil, r.unexpected()
		}
		n, err := r.child(at, r.word())
		if err != nil {
			return nil, err
		}
		step, err := r.step(n)
		if err != nil {
			return nil, err
		}
		steps = append(steps, step)
	}
	return steps, nil
}

// ParseKeys reads predicates such as [name='a'] that pick an entry of the list
// n, and returns its keys in key order. Prefixes are as for ParseInstanceID.
func (n *Node) ParseKeys(predicates string, resolve func(prefix string) *Module) ([]Value, error) {
	r := instanceReader{scanner{predicates}, resolve}
	step, err := r.step(n)
	if err == nil && !r.done() {
		err = r.unexpected()
	}
	return step.Values, err
}

type instanceReader struct {
	scanner
	resolve func(string) *Module
}

func (r *instanceReader) child(parent *Node, word string) (*Node, error) {
	prefix, name := splitName(word)
	module := parent.Module
	if prefix != "" {
		module = nil
		if r.resolve != nil {
			module = r.resolve(prefix)
		}
	}
	n := parent.ChildIn(module, name)
	if n == nil && (module == nil || prefix == "") {
		n = parent.Child(word)
	}
	if n == nil {
		return nil, fmt.Errorf("%s has no child %s", parent, quote(word))
	}
	return n, nil
}

// step reads the predicates of n.
func (r *instanceReader) step(n *Node) (InstanceStep, error) {
	step := InstanceStep{Node: n, Values: make([]Value, len(n.Keys))}
	for r.take("[") {
		if err := r.predicate(&step); err != nil {
			return step, err
		}
		if !r.take("]") {
			return step, r.unexpected()
		}
	}
	if i := slices.Index(step.Values, Value{}); i >= 0 {
		return step, fmt.Errorf("it lacks the key %s of %s", step.Node.Keys[i].Name, step.Node)
	}
	return step, nil
}

func (r *instanceReader) predicate(step *InstanceStep) (err error) {
	n := step.Node
	word := r.word()
	unpicked := len(step.Values) == 0 && step.Position == 0
	if position, err := strconv.Atoi(word); err == nil && position > 0 && unpicked && (n.Kind == List || n.Kind == LeafList) {
		step.Position = position
		return nil
	}
	if word == "." && n.Kind == LeafList && unpicked {
		step.Values = make([]Value, 1)
		step.Values[0], err = r.value(n)
		return err
	}
	key, _ := r.child(n, word) // an unknown name is no key either
	i := slices.Index(n.Keys, key)
	if i < 0 || step.Values[i].Exists() {
		return fmt.Errorf("%s cannot be picked by %s", n, quote(word))
	}
	step.Values[i], err = r.value(key)
	return err
}

func (r *instanceReader) value(leaf *Node) (Value, error) {
	for _, mark := range []string{"'", `"`} {
		if r.take("=", mark) {
			text, rest, closed := strings.Cut(r.rest, mark)
			if !closed {
				return Value{}, errors.New("a quote is not closed")
			}
			r.rest = rest
			return leaf.Accept(Input{Text: text, Prefix: r.resolve})
		}
	}
	return Value{}, r.unexpected()
}

// FormatInstanceID writes the form of RFC 7951, section 6.11.
func FormatInstanceID(steps []InstanceStep) string {
	var b strings.Builder
	for _, step := range steps {
		n := step.Node
		b.WriteByte('/')
		if n.Module != n.Parent.Module {
			b.WriteString(n.Module.Name + ":")
		}
		b.WriteString(n.Name)
		for i, v := range step.Values {
			name := "."
			if n.Kind == List {
				name = n.Keys[i].Name
			}
			b.WriteString(FormatPredicate(name, v.String()))
		}
		if step.Position > 0 {
			fmt.Fprintf(&b, "[%d]", step.Position)
		}
	}
	return b.String()
}

// FormatPredicate returns [name='text'], in quotes that text does not hold.
func FormatPredicate(name, text string) string {
	if strings.Contains(text, "'") {
		return "[" + name + `="` + text + `"]`
	}
	return "[" + name + "='" + text + "']"
}
