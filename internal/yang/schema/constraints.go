package schema

import "fmt"

// Constraints are the rules on a node that one value alone cannot settle.
type Constraints struct {
	Mandatory   bool // said of a leaf or anydata; not set on keys
	MinElements int
	MaxElements int       // 0 is unbounded
	Unique      [][]*Node // of a list: sets of leaves beneath the entry
	Musts       []*Must
	// Whens all have to hold for the node to exist. They include those of the
	// uses, augments, choices and cases between the node and its Parent.
	Whens []*When
	// Choices are those among the node's children, nested ones included, outer first.
	Choices []*Choice
	// Related holds the nodes tied to this one by related-state or related-config.
	Related []*Relation
}

// Expr is an XPath expression as a model wrote it.
type Expr struct {
	Text   string
	Module *Module // of node names that have no prefix

	file *file
	line int
}

// Where returns "file:line".
func (e *Expr) Where() string { return fmt.Sprintf("%s:%d", e.file.path, e.line) }

// Resolve returns the module that a prefix stands for, or nil. The empty
// prefix gives the module that the expression is written in, which is that of
// an identity named with no prefix.
func (e *Expr) Resolve(prefix string) *Module { return e.file.resolve(prefix) }

// Complaint is what a model wants said when one of its rules is broken. Both
// parts are optional.
type Complaint struct {
	Message, AppTag string
}

// Must is a condition that holds wherever its node exists.
type Must struct {
	Expr
	Complaint
}

// When is a condition for a node to exist.
type When struct {
	Expr
	// OnParent says that the context is the node's Parent, as it is for the
	// when of a uses, augment, choice or case.
	OnParent bool
}

// Leafref says which leaves a leafref's value is drawn from.
type Leafref struct {
	Expr            // the path as written
	Path            // and resolved
	Target          *Node
	RequireInstance bool
}

// Path is a resolved leafref path: Up steps from the node that has it, or from
// the root if Absolute, and then down.
type Path struct {
	Absolute bool
	Up       int
	Steps    []Step
}

// Step is one move down a Path.
type Step struct {
	Node       *Node
	Predicates []Predicate
}

// Predicate is [Key = current()/../down], with Up times "..".
type Predicate struct {
	Key  *Node // a leaf of the step's list, and nearly always a key
	Up   int
	Down []*Node
}

// Relation ties a node to another by related-state or related-config. An
// instance of one is tied to each instance of the other that agrees on all Links.
type Relation struct {
	Other *Node
	Links []Link
}

// Link is a pair of leaves with equal values: Here is in a list entry around
// the node that has the Relation, or the node's own, and There likewise for
// Other. The keys of lists that a relative path stays within link to themselves.
type Link struct {
	Here, There *Node
}

// Source returns the leaf on this side that gives the value of a key on the
// path to Other, or nil if every value of that key is related.
func (r *Relation) Source(key *Node) *Node {
	for _, l := range r.Links {
		if l.There == key {
			return l.Here
		}
	}
	return nil
}
