package xpath

import (
	"fmt"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/yang/schema"
)

const maxNesting = 128

// operators lists the binary operators, those that bind least first.
var operators = [][]string{{"or"}, {"and"}, {"=", "!="}, {"<", "<=", ">", ">="}, {"+", "-"}, {"*", "div", "mod"}}

// parser descends the grammar of XPath 1.0. After an error it sees only the
// end of the input, so every rule returns soon.
type parser struct {
	x       *Expr
	tokens  []token
	nesting int
	err     error
}

func parse(x *Expr, text string) error {
	tokens, err := lex(text)
	if err != nil {
		return err
	}
	p := parser{x: x, tokens: tokens}
	x.root = p.expression()
	if p.peek(0).kind != tokenEnd {
		p.want("an operator")
	}
	return p.err
}

func (p *parser) peek(ahead int) token { return p.tokens[min(ahead, len(p.tokens)-1)] }

func (p *parser) next() token {
	t := p.tokens[0]
	if t.kind != tokenEnd {
		p.tokens = p.tokens[1:]
	}
	return t
}

func (t token) is(symbols ...string) bool {
	return t.kind == tokenSymbol && slices.Contains(symbols, t.text)
}

func (p *parser) accept(symbol string) bool {
	ok := p.peek(0).is(symbol)
	if ok {
		p.next()
	}
	return ok
}

func (p *parser) expect(symbol string) {
	if !p.accept(symbol) {
		p.want(fmt.Sprintf("%q", symbol))
	}
}

func (p *parser) want(what string) {
	if t := p.peek(0); t.kind == tokenEnd {
		p.fail("it ends where %s should follow", what)
	} else {
		p.fail("%q stands at character %d, where %s should", t.text, t.at+1, what)
	}
}

func (p *parser) fail(format string, args ...any) {
	if p.err == nil {
		p.err = fmt.Errorf(format, args...)
	}
	p.tokens = p.tokens[len(p.tokens)-1:]
}

func (p *parser) needNodes(e expr, user string) {
	if e.kind() != nodeSet {
		p.fail("%s needs nodes, not a %s", user, e.kind())
	}
}

func (p *parser) expression() expr {
	if p.nesting++; p.nesting > maxNesting {
		p.fail("it nests more than %d deep", maxNesting)
	}
	e := p.binary(0)
	p.nesting--
	return e
}

func (p *parser) binary(level int) expr {
	if level == len(operators) {
		return p.unary()
	}
	e := p.binary(level + 1)
	for p.peek(0).is(operators[level]...) {
		e = &binary{p.next().text, e, p.binary(level + 1)}
	}
	return e
}

func (p *parser) unary() expr {
	if p.accept("-") {
		return &binary{"*", &constant{ofNumber(-1)}, p.unary()}
	}
	e := p.path()
	for p.accept("|") {
		right := p.path()
		p.needNodes(e, `"|"`)
		p.needNodes(right, `"|"`)
		e = &binary{"|", e, right}
	}
	return e
}

func (p *parser) path() expr {
	e := &path{}
	switch t := p.peek(0); {
	case t.is("/", "//"):
		e.absolute = true
		if after := p.peek(1); t.is("/") && after.kind != tokenName && !after.is(".", "..", "@") {
			p.next()
			return e
		}
	case t.kind == tokenLiteral || t.kind == tokenNumber || t.is("(") || p.atCall():
		e.start = p.primary()
		e.filters = p.predicates()
		if len(e.filters) == 0 && !p.peek(0).is("/", "//") {
			return e.start
		}
		p.needNodes(e.start, "a path")
	default:
		e.steps = append(e.steps, p.step())
	}
	for p.peek(0).is("/", "//") {
		if p.next().is("//") {
			e.steps = append(e.steps, &step{axis: descendantOrSelf, test: anyNode})
		}
		e.steps = append(e.steps, p.step())
	}
	return e
}

func (p *parser) atCall() bool {
	_, isTest := nodeTypes[p.peek(0).text]
	return p.peek(0).kind == tokenName && p.peek(1).is("(") && !isTest
}

func (p *parser) primary() expr {
	switch t := p.next(); t.kind {
	case tokenLiteral:
		p.notePrefix(t.text)
		return &constant{ofText(t.text)}
	case tokenNumber:
		return &constant{ofNumber(parseNumber(t.text))}
	case tokenName:
		return p.call(t.text)
	default:
		e := p.expression()
		p.expect(")")
		return e
	}
}

func (p *parser) notePrefix(literal string) {
	prefix, _, ok := strings.Cut(literal, ":")
	if !ok || prefix == "" {
		return
	}
	if m := p.x.resolve(prefix); m != nil {
		if p.x.prefixes == nil {
			p.x.prefixes = map[*schema.Module]string{}
		}
		p.x.prefixes[m] = prefix
	}
}

func (p *parser) call(name string) expr {
	c := &call{name: name, function: functions[name]}
	p.expect("(")
	if !p.accept(")") {
		for more := true; more; more = p.accept(",") {
			c.args = append(c.args, p.expression())
		}
		p.expect(")")
	}
	if c.ofContext && len(c.args) == 0 {
		c.args = []expr{&path{}}
	}
	switch {
	case c.run == nil:
		p.fail("there is no function %s()", name)
	case len(c.args) < c.least || len(c.args) > c.most:
		p.fail("%s() does not take %d arguments", name, len(c.args))
	case c.takesNodes:
		p.needNodes(c.args[0], name+"()")
	}
	if len(c.args) == 2 {
		if literal, isConstant := c.args[1].(*constant); isConstant {
			p.x.literals = append(p.x.literals, argument{name, literal.value.str})
		}
	}
	return c
}

func (p *parser) step() *step {
	s := &step{axis: child}
	switch {
	case p.accept("."):
		return &step{axis: self, test: anyNode}
	case p.accept(".."):
		return &step{axis: parent, test: anyNode}
	case p.accept("@"):
		s.axis = attribute
	case p.peek(0).kind == tokenName && p.peek(1).is("::"):
		name := p.next().text
		p.next()
		var known bool
		if s.axis, known = axes[name]; !known {
			p.fail("there is no axis %s", name)
		}
	}
	p.nodeTest(s)
	s.predicates = p.predicates()
	s.equalities = leadingEqualities(s.predicates)
	return s
}

func (p *parser) nodeTest(s *step) {
	if p.peek(0).kind != tokenName {
		p.want("a name")
		return
	}
	text := p.next().text
	if test, ok := nodeTypes[text]; ok && p.accept("(") {
		if text == "processing-instruction" && p.peek(0).kind == tokenLiteral {
			p.next()
		}
		p.expect(")")
		s.test = test
		return
	}
	prefix, name := splitName(text)
	s.name = name
	s.prefix = prefix
	s.model = p.x.model
	if name == "*" {
		s.test = anyElement
	}
	switch {
	case prefix != "":
		if s.module = p.x.resolve(prefix); s.module == nil && s.model == nil {
			p.fail("the prefix %q stands for no module", prefix)
		}
	case s.model != nil && s.test == named:
		s.module = p.x.model.Module
	}
	if s.module != nil {
		s.qualified = s.module.Name + ":" + name
	}
}

func (p *parser) predicates() []expr {
	var all []expr
	for p.accept("[") {
		all = append(all, p.expression())
		p.expect("]")
	}
	return all
}
