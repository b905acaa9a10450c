// Package xpath owns XPath 1.0 with the functions of YANG 1.1: it compiles
// expressions, evaluates them over data trees, and tells which nodes they can read.
//
// It may import schema and tree. It knows nothing of what an expression is for.
package xpath

import (
	"fmt"
	"strings"

	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// Expr is a compiled expression. It is safe for concurrent use.
type Expr struct {
	root    expr
	resolve func(prefix string) *schema.Module
	// model is set on an expression of a model, whose names are read leniently: see its Namesake.
	model *schema.Expr
	// prefixes are those that the expression's literals use, as for identities.
	prefixes map[*schema.Module]string
	// literals are the constants that are the second argument of a function.
	literals []argument
}

type argument struct{ function, text string }

// True is the expression that always holds.
var True = &Expr{root: &constant{ofBoolean(true)}}

// Compile compiles a client's expression. Resolve gives the module that a
// prefix stands for, or nil; a name without a prefix matches in every module.
func Compile(text string, resolve func(prefix string) *schema.Module) (*Expr, error) {
	x := &Expr{resolve: resolve}
	if err := parse(x, text); err != nil {
		return nil, fault.New(fault.Invalid, "the XPath expression is malformed: %v", err)
	}
	return x, nil
}

// CompileModel compiles a must or a when.
func CompileModel(e *schema.Expr, root *schema.Node) (*Expr, error) {
	x := &Expr{resolve: e.Resolve, model: e}
	err := parse(x, e.Text)
	if err == nil {
		err = x.checkLiterals(root)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: in the XPath expression %q: %w", e.Where(), strings.Join(strings.Fields(e.Text), " "), err)
	}
	return x, nil
}

// checkLiterals refuses a function that could never be true.
func (x *Expr) checkLiterals(root *schema.Node) error {
	defer func() { x.literals = nil }()
	for _, arg := range x.literals {
		switch arg.function {
		case "re-match":
			if _, err := schema.NewPattern(arg.text); err != nil {
				return fmt.Errorf("the pattern %q is not valid: %w", arg.text, err)
			}
		case "derived-from", "derived-from-or-self":
			if x.identity(root, arg.text) == nil {
				return fmt.Errorf("there is no identity %q", arg.text)
			}
		}
	}
	return nil
}

// Select returns, in document order, the nodes that x selects in data as it
// is, with no defaults added. It gives up after the given number of steps.
func (x *Expr) Select(root *schema.Node, data *tree.Node, steps int) ([]*Item, error) {
	if x.root.kind() != nodeSet {
		return nil, fault.New(fault.Invalid, "the XPath expression gives a %s", x.root.kind()).
			WithFix("use one that selects nodes")
	}
	ev := Evaluator{limit: steps}
	items := ev.evaluate(x, Root(root, data)).items
	if ev.spent() {
		return nil, fault.New(fault.Exhausted, "the XPath expression takes more than %d steps", steps).
			WithFix("name the nodes more closely")
	}
	return items, nil
}

// identity returns the identity that a text such as "prefix:name" stands for, or nil.
func (x *Expr) identity(s *schema.Node, text string) *schema.IdentityDef {
	prefix, name := splitName(text)
	m := x.resolve(prefix)
	if m == nil {
		m = s.Schema().ModuleByName(prefix)
	}
	if m == nil {
		return nil
	}
	return s.Schema().Identity(m.Name + ":" + name)
}

// prefix returns what the expression calls a module.
func (x *Expr) prefix(m *schema.Module) string {
	if prefix, ok := x.prefixes[m]; ok {
		return prefix
	}
	return m.Prefix
}

func splitName(text string) (prefix, name string) {
	if prefix, name, ok := strings.Cut(text, ":"); ok {
		return prefix, name
	}
	return "", text
}
