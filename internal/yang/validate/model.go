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
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/yang/schema"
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
}

// ruleSet is what there is to judge at the items of a schema node.
type ruleSet struct {
	when  *rule
	rules []*rule
	// latent are the children that have rules, at or beneath them, even when they are only implied.
	latent []*schema.Node
}

// New compiles the constraints of a schema. An error names the file and line of a malformed expression.
func New(s *schema.Schema) (*Model, error) {
	c := compiler{
		Model:    &Model{root: s.Root, conditions: xpath.Conditions{}},
		compiled: map[schema.Expr]*xpath.Expr{},
	}
	if err := c.expressions(s.Root); err != nil {
		return nil, err
	}
	c.node(s.Root)
	c.planDefaults(s.Root)
	return c.Model, nil
}

type compiler struct {
	*Model
	compiled map[schema.Expr]*xpath.Expr // a grouping's are shared by all its uses
}

// expressions compiles the musts and whens of the configuration at and beneath s.
func (c *compiler) expressions(s *schema.Node) (err error) {
	whens := s.Whens
	for _, choice := range s.Choices {
		whens = slices.Concat(whens, choice.Whens)
	}
	for _, when := range whens {
		if c.conditions[when], err = c.compile(&when.Expr); err != nil {
			return err
		}
	}
	for _, must := range s.Musts {
		if _, err = c.compile(&must.Expr); err != nil {
			return err
		}
	}
	for _, child := range s.Children {
		if child.Config && err == nil {
			err = c.expressions(child)
		}
	}
	return err
}

// errata mends published expressions that, read to the letter, refuse what
// their authors meant to allow. They are keyed without white space.
var errata = map[string]string{
	// openconfig-bgp-policy since 8.2.0 would have every policy statement set a MED.
	"(set-med!='IGP'andset-med-action)or(set-med='IGP'andset-med-action='SET')": "not(set-med) or " +
		"set-med-action = 'SET' or set-med != 'IGP' and set-med-action",
}

func (c *compiler) compile(e *schema.Expr) (x *xpath.Expr, err error) {
	if x = c.compiled[*e]; x == nil {
		mended := *e
		mended.Text = cmp.Or(errata[strings.Join(strings.Fields(e.Text), "")], e.Text)
		x, err = xpath.CompileModel(&mended)
		c.compiled[*e] = x
	}
	return x, err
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
