package xpath

import (
	"math"
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/yang/schema"
)

// kind is one of XPath's four types. With no variables, every expression's is known when it is compiled.
type kind uint8

const (
	nodeSet kind = iota
	boolean
	number
	text
)

func (k kind) String() string { return [...]string{"node set", "boolean", "number", "string"}[k] }

type value struct {
	kind  kind
	num   float64 // a number, or a boolean as 0 or 1
	str   string
	items []*Item // in document order
}

func ofItems(items []*Item) value { return value{items: items} }
func ofNumber(n float64) value    { return value{kind: number, num: n} }
func ofText(s string) value       { return value{kind: text, str: s} }

func ofBoolean(b bool) value {
	if b {
		return value{kind: boolean, num: 1}
	}
	return value{kind: boolean}
}

func (v value) boolean() bool {
	return len(v.items) > 0 || v.str != "" || (v.num != 0 && !math.IsNaN(v.num))
}

func (c context) number(v value) float64 {
	if v.kind == number || v.kind == boolean {
		return v.num
	}
	return parseNumber(c.text(v))
}

func (c context) text(v value) string {
	switch {
	case v.kind == boolean:
		return strconv.FormatBool(v.boolean())
	case v.kind == number:
		return formatNumber(v.num)
	case len(v.items) == 0:
		return v.str
	}
	it := v.items[0]
	if id := identityOf(it); id != nil {
		return c.x.prefix(id.Module) + ":" + id.Name // RFC 7950, section 9.10.3
	}
	return c.ev.canonical(it)
}

// canonical returns an item's value, or all the values beneath it joined.
func (ev *Evaluator) canonical(it *Item) string {
	if it.Schema.HoldsValue() {
		return it.Value.String()
	}
	if plain := it.Schema.Plain; plain != nil && plain.HoldsValue() {
		for _, side := range it.Node.Leaves() { // in the with-config-state form: the intended value, or else the applied
			return side.String()
		}
	}
	var b strings.Builder
	for _, below := range ev.descendants(nil, it) {
		if below.text {
			b.WriteString(below.Value.String())
		}
	}
	return b.String()
}

func identityOf(it *Item) *schema.IdentityDef {
	if it.Value.Kind != schema.Identity {
		return nil
	}
	return it.Schema.Schema().Identity(it.Value.Str)
}

func parseNumber(s string) float64 {
	s = strings.Trim(s, whitespace)
	if unsigned := strings.TrimPrefix(s, "-"); unsigned == "" || numberSize(unsigned) != len(unsigned) {
		return math.NaN()
	}
	n, _ := strconv.ParseFloat(s, 64) // out of range is infinity, as it should be
	return n
}

func formatNumber(n float64) string {
	switch {
	case math.IsInf(n, 1):
		return "Infinity"
	case math.IsInf(n, -1):
		return "-Infinity"
	case n == 0:
		return "0"
	}
	return strconv.FormatFloat(n, 'f', -1, 64)
}

// compare applies =, !=, <, <=, > or >=. Nodes compare true if any one of them does.
func (c context) compare(op string, a, b value) bool {
	if a.kind == boolean || b.kind == boolean {
		return c.compareSingle(op, a.asBooleanOperand(op), b.asBooleanOperand(op))
	}
	for i := range a.operands() {
		for j := range b.operands() {
			if !c.ev.spend(1) || c.compareSingle(op, a.operand(i), b.operand(j)) {
				return true
			}
		}
	}
	return false
}

// asBooleanOperand converts v for comparing with a boolean.
func (v value) asBooleanOperand(op string) value {
	if v.kind == nodeSet || op == "=" || op == "!=" {
		return ofBoolean(v.boolean())
	}
	return v
}

func (v value) operands() int {
	if v.kind == nodeSet {
		return len(v.items)
	}
	return 1
}

func (v value) operand(i int) value {
	if v.kind == nodeSet {
		v.items = v.items[i : i+1]
	}
	return v
}

func (c context) compareSingle(op string, a, b value) bool {
	switch op {
	case "=":
		return c.equal(a, b)
	case "!=":
		return !c.equal(a, b)
	case "<":
		return c.number(a) < c.number(b)
	case "<=":
		return c.number(a) <= c.number(b)
	case ">":
		return c.number(a) > c.number(b)
	default:
		return c.number(a) >= c.number(b)
	}
}

func (c context) equal(a, b value) bool {
	switch {
	case a.kind == number || b.kind == number || a.kind == boolean:
		return c.number(a) == c.number(b)
	case a.kind == text && b.kind == text:
		return a.str == b.str
	case a.kind == text:
		return c.hasText(b.items[0], a.str)
	case b.kind == text:
		return c.hasText(a.items[0], b.str)
	}
	x := a.items[0]
	y := b.items[0]
	return c.ev.canonical(x) == c.ev.canonical(y) || spells(y.Value, x) || spells(x.Value, y)
}

// spells reports whether v is a string that another leaf's type would read as that leaf's value.
func spells(v schema.Value, it *Item) bool {
	return v.Kind == schema.String && it.Value.Kind == schema.String && it.Schema.Type.HasForm() && it.Schema.Canonical(v) == it.Value
}

func (c context) hasText(it *Item, s string) bool {
	if it.Value.Kind != schema.Identity {
		return c.ev.canonical(it) == s || spells(schema.Text(s), it)
	}
	_, have := splitName(it.Value.Str)
	if _, want := splitName(s); have != want {
		return false
	}
	// Where the prefix is wrong or missing, the name alone decides.
	id := c.x.identity(it.Schema, s)
	return id == nil || id.Qualified == it.Value.Str
}
