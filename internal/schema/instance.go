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
		step, err := r.step(at)
		if err != nil {
			return nil, err
		}
		steps = append(steps, step)
	}
	return steps, nil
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

func (r *instanceReader) step(parent *Node) (step InstanceStep, err error) {
	if step.Node, err = r.child(parent, r.word()); err != nil {
		return step, err
	}
	step.Values = make([]Value, len(step.Node.Keys))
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
	n, word := step.Node, r.word()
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

// formatInstanceID writes the form of RFC 7951, section 6.11.
func formatInstanceID(steps []InstanceStep) string {
	var b strings.Builder
	for _, step := range steps {
		n := step.Node
		b.WriteByte('/')
		if n.Module != n.Parent.Module {
			b.WriteString(n.Module.Name + ":")
		}
		b.WriteString(n.Name)
		for i, v := range step.Values {
			name, mark, text := ".", "'", v.String()
			if n.Kind == List {
				name = n.Keys[i].Name
			}
			if strings.Contains(text, mark) {
				mark = `"`
			}
			b.WriteString("[" + name + "=" + mark + text + mark + "]")
		}
		if step.Position > 0 {
			fmt.Fprintf(&b, "[%d]", step.Position)
		}
	}
	return b.String()
}
