package schema

import (
	"regexp"
	"slices"
	"strings"

	"github.com/opstate/opstate/internal/fault"
)

// This file translates the prefixes in values of the type xpath1.0, and changes nothing else in them.
//
// In XML a prefix is one that the document declares, and every name has one. The canonical
// form is JSON's: a prefix is a module's name, and is left out where the step before has the same.

const ncName = `[\pL_][\pL\pN_.-]*`

var (
	xpathToken    = regexp.MustCompile(`(?s)'[^']*'|"[^"]*"|\$?` + ncName + `(?::(?:\*|` + ncName + `))?|[\d.]+|::|\s+|.`)
	xpathName     = regexp.MustCompile(`^` + ncName + `(?::(?:\*|` + ncName + `))?$`)
	qualifiedName = regexp.MustCompile(`^` + ncName + `:` + ncName + `$`)
)

// IsXPath reports whether v is a value of the type xpath1.0.
func (n *Node) IsXPath(v Value) bool {
	if v.Kind != String || n.Type == nil || !n.Type.HasForm() {
		return false
	}
	i := slices.IndexFunc(n.Type.concrete, func(t *Type) bool { return t.Admits(v) })
	return i >= 0 && n.Type.concrete[i].form == xpathForm
}

// canonicalXPath reads prefixes as resolve has them, if there is one, and otherwise as the names of modules.
func (s *Schema) canonicalXPath(text string, resolve func(string) *Module) (string, error) {
	var err error
	r := prefixRewriter{module: func(prefix string, isInLiteral bool) *Module {
		if resolve == nil {
			return s.ModuleByName(prefix)
		}
		m := resolve(prefix)
		if m == nil && !isInLiteral {
			if m = s.ModuleByName(prefix); m == nil {
				// Without its declaration the prefix would mean nothing.
				err = fault.New(fault.Invalid, "the XPath prefix %s stands for no module that is loaded", quote(prefix)).
					WithFix("declare it with xmlns, and load its module")
			}
		}
		return m
	}}
	return r.rewrite(text), err
}

// QualifiedXPath returns a canonical value as XML has it, and the modules whose names are its prefixes.
func (s *Schema) QualifiedXPath(text string) (string, []*Module) {
	var used []*Module
	r := prefixRewriter{qualifiesAll: true, module: func(prefix string, _ bool) *Module {
		m := s.ModuleByName(prefix)
		if m != nil {
			used = append(used, m)
		}
		return m
	}}
	return r.rewrite(text), used
}

type prefixRewriter struct {
	module       func(prefix string, isInLiteral bool) *Module
	qualifiesAll bool

	// inherited is the module of a name that has no prefix here, if there is one.
	inherited *Module
	// around has what that is at the start of each open bracket and parenthesis.
	around []*Module
	// afterOperand says that a name can only be an operator here (XPath 1.0, section 3.7).
	afterOperand bool
}

func (r *prefixRewriter) rewrite(text string) string {
	var b strings.Builder
	r.around = []*Module{nil}
	for _, at := range xpathToken.FindAllStringIndex(text, -1) {
		b.WriteString(r.token(text[at[0]:at[1]], strings.TrimLeft(text[at[1]:], whitespace)))
	}
	return b.String()
}

// token returns one token, rewritten. rest is what follows it.
func (r *prefixRewriter) token(token, rest string) string {
	if strings.TrimLeft(token, whitespace) == "" {
		return token
	}
	wasAfterOperand := r.afterOperand
	r.afterOperand = true
	isName := xpathName.MatchString(token)
	switch c := token[0]; {
	case isName && !wasAfterOperand:
		if strings.HasPrefix(rest, "(") || strings.HasPrefix(rest, "::") {
			return token // a function or an axis
		}
		return r.name(token)
	case (c == '\'' || c == '"') && len(token) > 1:
		return r.literal(token)
	case isDigit(c), c == '.', c == '$', c == '*' && !wasAfterOperand:
	case c == ']', c == ')':
		r.inherited = r.around[len(r.around)-1]
		r.around = r.around[:max(1, len(r.around)-1)]
	case c == '[', c == '(':
		r.around = append(r.around, r.inherited)
		r.afterOperand = false
	case c == '/', c == ':', c == '@':
		r.afterOperand = false
	default:
		// After an operator a new path begins.
		r.inherited = r.around[len(r.around)-1]
		r.afterOperand = false
	}
	return token
}

func (r *prefixRewriter) name(token string) string {
	prefix, local := splitName(token)
	outer := r.inherited
	if prefix != "" {
		r.inherited = r.module(prefix, false)
	}
	switch m := r.inherited; {
	case m == nil:
		return token
	case m == outer && !r.qualifiesAll && local != "*":
		return local
	default:
		return m.Name + ":" + local
	}
}

// literal translates the prefix of an identity in quotes.
func (r *prefixRewriter) literal(token string) string {
	content := token[1 : len(token)-1]
	if !qualifiedName.MatchString(content) {
		return token
	}
	prefix, local := splitName(content)
	if m := r.module(prefix, true); m != nil {
		return token[:1] + m.Name + ":" + local + token[:1]
	}
	return token
}
