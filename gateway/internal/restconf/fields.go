package restconf

import (
	"strings"

	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
)

// parseFields returns the patterns that a fields parameter, such as
// "name;config(mtu;enabled)", selects under the resource at base.
func parseFields(root *schema.Node, base tree.Path, text string, l limits.Limits) ([]tree.Path, error) {
	p := fieldsParser{root: root, rest: text, limits: l}
	if err := p.list(base); err != nil {
		return nil, err
	}
	if p.rest != "" {
		return nil, p.malformed()
	}
	return p.patterns, nil
}

type fieldsParser struct {
	root     *schema.Node
	rest     string
	limits   limits.Limits
	patterns []tree.Path
}

func (p *fieldsParser) take(token string) (ok bool) {
	p.rest, ok = strings.CutPrefix(p.rest, token)
	return ok
}

func (p *fieldsParser) malformed() error {
	return badRequest("fields is malformed at %.40q; write it as a/b;c(d;e)", p.rest)
}

func (p *fieldsParser) list(at tree.Path) error {
	for {
		if err := p.field(at); err != nil || !p.take(";") {
			return err
		}
	}
}

// field recurses no deeper than the schema goes, since each level names a child.
func (p *fieldsParser) field(at tree.Path) error {
	name := firstName(p.rest)
	parent := nodeAt(p.root, at)
	if name == "" {
		return p.malformed()
	}
	s := parent.Child(name)
	if s == nil {
		return badRequest("fields names %.80q, which %s lacks; %s", name, parent, jsonwire.Suggest(parent, name))
	}
	p.rest = p.rest[len(name):]
	at = at.Child(s)
	switch {
	case p.take("/"):
		return p.field(at)
	case p.take("("):
		if err := p.list(at); err != nil || p.take(")") {
			return err
		}
		return p.malformed()
	}
	p.patterns = append(p.patterns, at)
	return p.limits.CheckPaths(len(p.patterns))
}

// firstName returns the name that a fields expression begins with.
func firstName(fields string) string {
	if end := strings.IndexAny(fields, "/;()"); end >= 0 {
		return fields[:end]
	}
	return fields
}

func nodeAt(root *schema.Node, p tree.Path) *schema.Node {
	if len(p) == 0 {
		return root
	}
	return p.Last().Schema
}

// shallow returns the function that says whether a node lies at the limit of
// depth, so that what it holds is left out. The resource is at depth 1, and so
// are the nodes that fields selects, with their ancestors.
func shallow(depth int, resource *schema.Node, fields []tree.Path) func(*schema.Node) bool {
	if depth == 0 {
		return nil
	}
	first := map[*schema.Node]bool{resource: true}
	above := map[*schema.Node]bool{}
	for _, p := range fields {
		first[p.Last().Schema] = true
		above[resource] = true
		for _, step := range p.Parent() {
			above[step.Schema] = true
		}
	}
	return func(s *schema.Node) bool {
		level := 1
		for up := s; up != nil && !first[up]; up = up.Parent {
			level++
		}
		return level >= depth && !above[s]
	}
}
