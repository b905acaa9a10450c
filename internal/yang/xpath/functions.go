package xpath

import (
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/opstate/opstate/internal/yang/schema"
)

type function struct {
	gives       kind
	least, most int  // arguments
	takesNodes  bool // as its first argument
	ofContext   bool // with no argument, it takes the context node
	shallow     bool // it does not read the text of the nodes that it is given
	run         func(c context, args []value) value
}

var functions map[string]function

// The table is filled here because deref() compiles instance identifiers, which reads it.
func init() {
	functions = map[string]function{
		"last":          {gives: number, run: func(c context, _ []value) value { return ofNumber(float64(c.size)) }},
		"position":      {gives: number, run: func(c context, _ []value) value { return ofNumber(float64(c.position)) }},
		"count":         {gives: number, least: 1, most: 1, takesNodes: true, shallow: true, run: count},
		"id":            {gives: nodeSet, least: 1, most: 1, shallow: true, run: always(ofItems(nil))},
		"local-name":    ofName(func(_ *Expr, s *schema.Node) string { return s.Name }),
		"namespace-uri": ofName(func(_ *Expr, s *schema.Node) string { return s.Module.Namespace }),
		"name":          ofName(func(x *Expr, s *schema.Node) string { return x.prefix(s.Module) + ":" + s.Name }),

		"string":           ofOneText(text, ofText),
		"string-length":    ofOneText(number, func(s string) value { return ofNumber(float64(utf8.RuneCountInString(s))) }),
		"normalize-space":  ofOneText(text, func(s string) value { return ofText(strings.Join(words(s), " ")) }),
		"concat":           {gives: text, least: 2, most: maxTokens, run: concat},
		"starts-with":      ofTwoTexts(boolean, func(a, b string) value { return ofBoolean(strings.HasPrefix(a, b)) }),
		"contains":         ofTwoTexts(boolean, func(a, b string) value { return ofBoolean(strings.Contains(a, b)) }),
		"substring-before": ofTwoTexts(text, func(a, b string) value { return ofText(a[:max(0, strings.Index(a, b))]) }),
		"substring-after":  ofTwoTexts(text, substringAfter),
		"substring":        {gives: text, least: 2, most: 3, run: substring},
		"translate":        {gives: text, least: 3, most: 3, run: translate},

		"boolean": ofTruth(true),
		"not":     ofTruth(false),
		"true":    {gives: boolean, run: always(ofBoolean(true))},
		"false":   {gives: boolean, run: always(ofBoolean(false))},
		"lang":    {gives: boolean, least: 1, most: 1, shallow: true, run: always(ofBoolean(false))},

		"number":  {gives: number, most: 1, ofContext: true, run: func(c context, args []value) value { return ofNumber(c.number(args[0])) }},
		"sum":     {gives: number, least: 1, most: 1, takesNodes: true, run: sum},
		"floor":   ofOneNumber(math.Floor),
		"ceiling": ofOneNumber(math.Ceil),
		"round":   ofOneNumber(round),

		"current":              {gives: nodeSet, run: func(c context, _ []value) value { return ofItems([]*Item{c.current}) }},
		"re-match":             {gives: boolean, least: 2, most: 2, run: reMatch},
		"deref":                {gives: nodeSet, least: 1, most: 1, takesNodes: true, shallow: true, run: deref},
		"derived-from":         derivedFrom(false),
		"derived-from-or-self": derivedFrom(true),
		"enum-value":           {gives: number, least: 1, most: 1, takesNodes: true, run: enumValue},
		"bit-is-set":           {gives: boolean, least: 2, most: 2, takesNodes: true, run: bitIsSet},
	}
}

func always(v value) func(context, []value) value { return func(context, []value) value { return v } }

func ofName(name func(*Expr, *schema.Node) string) function {
	return function{gives: text, most: 1, takesNodes: true, ofContext: true, shallow: true, run: func(c context, args []value) value {
		if items := args[0].items; len(items) > 0 && items[0].Parent != nil && !items[0].text {
			return ofText(name(c.x, items[0].Schema))
		}
		return ofText("")
	}}
}

func ofOneText(gives kind, f func(string) value) function {
	return function{gives: gives, most: 1, ofContext: true, run: func(c context, args []value) value {
		return f(c.text(args[0]))
	}}
}

func ofTwoTexts(gives kind, f func(a, b string) value) function {
	return function{gives: gives, least: 2, most: 2, run: func(c context, args []value) value {
		return f(c.text(args[0]), c.text(args[1]))
	}}
}

func ofOneNumber(f func(float64) float64) function {
	return function{gives: number, least: 1, most: 1, run: func(c context, args []value) value {
		return ofNumber(f(c.number(args[0])))
	}}
}

func ofTruth(want bool) function {
	return function{gives: boolean, least: 1, most: 1, shallow: true, run: func(_ context, args []value) value {
		return ofBoolean(args[0].boolean() == want)
	}}
}

func count(_ context, args []value) value { return ofNumber(float64(len(args[0].items))) }

func sum(c context, args []value) value {
	total := 0.0
	for i := range args[0].items {
		total += c.number(args[0].operand(i))
	}
	return ofNumber(total)
}

// round takes a half upwards, as math.Round does not.
func round(n float64) float64 {
	whole := math.Floor(n)
	if n-whole >= 0.5 {
		whole++
	}
	return math.Copysign(whole, n)
}

func words(s string) []string {
	return strings.FieldsFunc(s, func(r rune) bool { return strings.ContainsRune(whitespace, r) })
}

func concat(c context, args []value) value {
	var b strings.Builder
	for _, arg := range args {
		if s := c.text(arg); c.ev.spend(len(s) / bytesPerStep) {
			b.WriteString(s)
		}
	}
	return ofText(b.String())
}

func substringAfter(s, separator string) value {
	_, after, _ := strings.Cut(s, separator)
	return ofText(after)
}

func substring(c context, args []value) value {
	from := round(c.number(args[1]))
	to := math.Inf(1)
	if len(args) == 3 {
		to = from + round(c.number(args[2]))
	}
	var b strings.Builder
	position := 0.0
	for _, r := range c.text(args[0]) {
		if position++; position >= from && position < to {
			b.WriteRune(r)
		}
	}
	return ofText(b.String())
}

func translate(c context, args []value) value {
	to := []rune(c.text(args[2]))
	becomes := map[rune]rune{}
	for i, r := range slices.Backward([]rune(c.text(args[1]))) { // the first mention wins
		becomes[r] = -1
		if i < len(to) {
			becomes[r] = to[i]
		}
	}
	c.ev.spend(len(becomes))
	return ofText(strings.Map(func(r rune) rune {
		if other, ok := becomes[r]; ok {
			return other
		}
		return r
	}, c.text(args[0])))
}
