// Package validate owns YANG's constraints on configuration, and the defaults
// that are in use. Both are worked out from the difference between two trees,
// at a cost that follows what the difference can affect.
//
// Each constraint is a rule about the items of one schema node. A survey of
// the schema tells which nodes the rule can read, and a watcher on each of
// those leads from a change back to the items that need judging again.
//
// It may import schema, tree and xpath. It knows no protocol and no device.
package validate

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/internal/yang/xpath"
)

// Model holds the compiled constraints of a schema. It is safe for concurrent use.
type Model struct {
	root       *schema.Node
	conditions xpath.Conditions

	rules     shadow[ruleSet]
	ruleWatch watchPlan
	// identifiers are the rules on instance identifiers, which can name any node.
	identifiers []*rule

	defaults     shadow[defaultSet]
	defaultWatch watchPlan

	// See Waiving.
	waived    []tree.Path
	waivesAll bool
}

// ruleSet is what there is to judge at the items of a schema node.
type ruleSet struct {
	when  *rule
	rules []*rule
	// latent are the children that have rules, at or beneath them, even when they are only implied.
	latent []*schema.Node
}

// New compiles the constraints of a schema. It leaves out a malformed expression, and warns of each.
func New(s *schema.Schema) (*Model, []schema.Warning) {
	c := compiler{
		Model:    &Model{root: s.Root, conditions: xpath.Conditions{}},
		compiled: map[schema.Expr]*xpath.Expr{},
	}
	c.expressions(s.Root)
	c.node(s.Root)
	c.planDefaults(s.Root)
	return c.Model, c.warnings
}

type compiler struct {
	*Model
	compiled map[schema.Expr]*xpath.Expr // a grouping's are shared by all its uses
	warnings []schema.Warning
}

// expressions compiles the musts and whens of the configuration at and beneath s.
func (c *compiler) expressions(s *schema.Node) {
	whens := s.Whens
	for _, choice := range s.Choices {
		whens = slices.Concat(whens, choice.Whens)
	}
	for _, when := range whens {
		c.conditions[when] = c.compile(schema.OnWhen, &when.Expr)
	}
	for _, must := range s.Musts {
		c.compile(schema.OnMust, &must.Expr)
	}
	for _, child := range s.Children {
		if child.Config {
			c.expressions(child)
		}
	}
}

// errata mends published expressions that, read to the letter, refuse what
// their authors meant to allow. They are keyed without white space.
var errata = map[string]string{
	// openconfig-bgp-policy since 8.2.0 would have every policy statement set a MED.
	"(set-med!='IGP'andset-med-action)or(set-med='IGP'andset-med-action='SET')": "not(set-med) or " +
		"set-med-action = 'SET' or set-med != 'IGP' and set-med-action",
}

func (c *compiler) compile(kind schema.FlawKind, e *schema.Expr) *xpath.Expr {
	if x := c.compiled[*e]; x != nil {
		return x
	}
	mended := *e
	mended.Text = cmp.Or(errata[strings.Join(strings.Fields(e.Text), "")], e.Text)
	x, err := xpath.CompileModel(&mended, c.root)
	if err != nil {
		x = xpath.True
		// A grouping that several modules use is compiled for each.
		if w := (schema.Warning{Kind: kind, Text: fmt.Sprintf("%v; the %s is left out", err, kind)}); !slices.Contains(c.warnings, w) {
			c.warnings = append(c.warnings, w)
		}
	}
	c.compiled[*e] = x
	return x
}

// node makes the rules at and beneath s, and reports whether any applies while s is only implied.
func (c *compiler) node(s *schema.Node) (latent bool) {
	c.when(s)
	for _, must := range s.Musts {
		c.must(s, must)
	}
	c.references(s)
	for _, leaves := range s.Unique {
		c.unique(s, leaves)
	}
	for _, choice := range s.Choices {
		latent = c.choice(s, choice) || latent
	}
	for _, child := range s.Children {
		if !child.Config {
			continue
		}
		latent = c.presence(child) || latent
		c.excess(child)
		if c.node(child) && xpath.CanBeImplied(child) {
			set := &c.rules.ensure(s).data
			set.latent = append(set.latent, child)
			latent = true
		}
	}
	return latent || len(s.Musts) > 0 || (s.HoldsValue() && len(c.rules.find(s).get().rules) > 0)
}

// add files a rule, and has it watch what survey finds.
func (c *compiler) add(r *rule, survey func(*xpath.Survey)) {
	set := &c.rules.ensure(r.subject).data
	set.rules = append(set.rules, r)
	c.watch(&c.ruleWatch, r, survey)
}

func (c *compiler) watch(plan *watchPlan, r *rule, survey func(*xpath.Survey)) {
	v := c.conditions.Survey(r.subject)
	survey(v)
	r.chain = chain(c.root, r.subject)
	plan.add(r, v.Reads())
}

// chain returns the nodes that lead down from top to s, s included.
func chain(top, s *schema.Node) []*schema.Node {
	var nodes []*schema.Node
	for ; s != top; s = s.Parent {
		nodes = append(nodes, s)
	}
	slices.Reverse(nodes)
	return nodes
}
