package validate

import (
	"fmt"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/xpath"
)

// rule is one constraint on each item of its subject.
type rule struct {
	subject *schema.Node
	chain   []*schema.Node // from the root down to the subject
	// about is the child that the rule demands. At the root, the rule applies only while that child's module has data.
	about *schema.Node
	// child is the child that a fault names, if it is not the item itself.
	child  *schema.Node
	isWhen bool
	// isStructural says that no data tree may break it, so that it cannot be waived.
	isStructural bool
	judge        func(*scene, *xpath.Item) *fault.Error
}

// broken returns the fault of an item, with RFC 7950's error-tag and error-app-tag.
func broken(it *xpath.Item, tag, appTag, format string, args ...any) *fault.Error {
	f := fault.New(fault.Invalid, format, args...)
	f.Path = it.Path().String()
	f.Tag = tag
	f.AppTag = appTag
	return f
}

// brokenChild is broken for a child as a whole, which may be missing.
func brokenChild(parent *xpath.Item, s *schema.Node, tag, appTag, format string, args ...any) *fault.Error {
	f := broken(parent, tag, appTag, format, args...)
	f.Path = parent.Path().Child(s).String()
	return f
}

// shown returns a value of s as an error may have it.
func shown(s *schema.Node, v schema.Value) string {
	if s.Concealed() {
		return "the value"
	}
	return fmt.Sprintf("%q", v.String())
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }

func (c *compiler) when(s *schema.Node) {
	if len(s.Whens) == 0 {
		return
	}
	r := &rule{subject: s, isWhen: true, judge: func(sc *scene, it *xpath.Item) *fault.Error {
		if it.Implied {
			return nil
		}
		when := sc.Unmet(s.Whens, it)
		if when == nil {
			return nil
		}
		return broken(it, "unknown-element", "", "it can exist only when %q, which is false", oneLine(when.Text)).
			WithFix("leave it out, or make the condition true")
	}}
	c.rules.ensure(s).data.when = r
	c.watch(&c.ruleWatch, r, (*xpath.Survey).Whens)
}

func (c *compiler) must(s *schema.Node, must *schema.Must) {
	x := c.compiled[must.Expr]
	c.add(&rule{subject: s, judge: func(sc *scene, it *xpath.Item) *fault.Error {
		if sc.Holds(x, it) {
			return nil
		}
		f := broken(it, "operation-failed", "must-violation", "it breaks the rule must %q", oneLine(must.Text))
		f.Fix = "change it, or the nodes that the rule names"
		if must.Message != "" {
			f.Problem = must.Message
			f.Fix = fmt.Sprintf("satisfy the rule must %q", oneLine(must.Text))
		}
		if must.AppTag != "" {
			f.AppTag = must.AppTag
		}
		return f
	}}, func(v *xpath.Survey) { v.Must(x) })
}

// presence makes the rule that there is enough of s, and reports whether there is one.
func (c *compiler) presence(s *schema.Node) bool {
	least := s.MinElements
	if s.Mandatory {
		least = 1
	}
	if least == 0 {
		return false
	}
	c.add(&rule{subject: s.Parent, about: s, child: s, judge: func(sc *scene, parent *xpath.Item) *fault.Error {
		n := countOf(parent, s)
		if n >= least || !chosen(parent, s.Case) || (n == 0 && sc.Unmet(s.Whens, parent.Branch(s, "", nil)) != nil) {
			return nil
		}
		if s.Mandatory {
			return brokenChild(parent, s, "data-missing", "", "it is mandatory, and missing").WithFix("give it a value")
		}
		return brokenChild(parent, s, "operation-failed", "too-few-elements", "it has %s, and min-elements is %d", entries(n), least).
			WithFix("add %d more", least-n)
	}}, func(v *xpath.Survey) { v.Child(s) })
	return true
}

// excess makes the rule against too much of s.
func (c *compiler) excess(s *schema.Node) {
	if s.MaxElements == 0 {
		return
	}
	c.add(&rule{subject: s.Parent, child: s, judge: func(_ *scene, parent *xpath.Item) *fault.Error {
		n := countOf(parent, s)
		if n <= s.MaxElements {
			return nil
		}
		return brokenChild(parent, s, "operation-failed", "too-many-elements", "it has %s, and max-elements is %d", entries(n), s.MaxElements).
			WithFix("remove %d", n-s.MaxElements)
	}}, func(v *xpath.Survey) { v.Written(s) })
}

func entries(n int) string {
	if n == 1 {
		return "1 entry"
	}
	return fmt.Sprintf("%d entries", n)
}

// countOf counts the items of s that parent's data holds.
func countOf(parent *xpath.Item, s *schema.Node) int {
	switch {
	case s.Kind == schema.List:
		return parent.Node.Child(s).Len()
	case !parent.Node.Has(s):
		return 0
	case s.Kind == schema.LeafList:
		return int(parent.Node.Leaf(s).Num)
	}
	return 1
}

// chosen reports whether parent has data of a case. No case at all counts as chosen.
func chosen(parent *xpath.Item, c *schema.Case) bool {
	if c == nil {
		return true
	}
	first, second := xpath.Chosen(parent.Node, c.Choice)
	return first == c || second == c
}

// choice makes the rule that one of the choices in s has a case, and reports whether there is one.
func (c *compiler) choice(s *schema.Node, choice *schema.Choice) bool {
	member := firstMember(s, choice)
	if member == nil || !choice.Mandatory {
		return false
	}
	c.add(&rule{subject: s, about: member, judge: func(sc *scene, it *xpath.Item) *fault.Error {
		first, _ := xpath.Chosen(it.Node, choice)
		if first != nil || !chosen(it, choice.Case) || sc.Unmet(choice.Whens, it.Branch(member, "", nil)) != nil {
			return nil
		}
		var names []string
		for _, c := range choice.Cases {
			names = append(names, c.Name)
		}
		return broken(it, "data-missing", "missing-choice", "choice %s is mandatory, and no case is set", choice.Name).
			WithFix("set one of %s", strings.Join(names, ", "))
	}}, func(v *xpath.Survey) { v.Choice(choice) })
	return true
}

// firstMember returns a node of configuration in a choice of s, or nil.
func firstMember(s *schema.Node, choice *schema.Choice) *schema.Node {
	for _, child := range s.Children {
		if child.Config && xpath.CaseOf(child, choice) != nil {
			return child
		}
	}
	return nil
}
