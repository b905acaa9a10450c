package schema

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/yang/syntax"
)

var fullRanges = [...]Span{
	TypeInt8: signedSpan(8), TypeInt16: signedSpan(16), TypeInt32: signedSpan(32), TypeInt64: signedSpan(64),
	TypeUint8: {0, math.MaxUint8}, TypeUint16: {0, math.MaxUint16}, TypeUint32: {0, math.MaxUint32},
	TypeUint64: {0, math.MaxUint64}, TypeDecimal64: signedSpan(64),
}

func signedSpan(bits uint) Span {
	half := uint64(1) << (bits - 1)
	return Span{-half, half - 1}
}

var secretTypedefs = []string{"routing-password", "crypt-password-type", "crypt-hash"}

// A typeName is the name of a type, and for a typedef's, the scope that it is looked up in.
type typeName struct {
	file  *file
	block *syntax.Statement
	name  string
}

// typeOf compiles a type statement, once. Its leafrefs are not yet bound to a node.
func (c *compiler) typeOf(s stmt) (*Type, error) {
	if t := c.types[s.Statement]; t != nil {
		return t, nil
	}
	// Most are only a name, and all those of one name in one place are one type.
	name := typeName{s.scope.file, s.scope.block.Statement, s.Argument}
	if slices.Contains(baseNames[:], s.Argument) {
		name = typeName{name: s.Argument}
	}
	if t := c.named[name]; t != nil && len(s.Subs) == 0 {
		return t, nil
	}
	t, err := c.unrestricted(s)
	if err != nil {
		return nil, err
	}
	if err := c.restrict(t, s); err != nil {
		return nil, err
	}
	t.settle()
	if len(s.Subs) == 0 {
		c.named[name] = t
	} else {
		c.types[s.Statement] = t
	}
	return t, nil
}

// unrestricted returns a fresh copy of the built-in type or typedef that s names.
func (c *compiler) unrestricted(s stmt) (*Type, error) {
	if i := slices.Index(baseNames[:], s.Argument); i >= 0 {
		return c.builtin(Base(i), s)
	}
	def, err := s.lookup("typedef", s.Argument)
	if err != nil {
		return nil, err
	}
	inner := def.first("type")
	if !inner.exists() {
		return nil, def.errorf("typedef %s has no type", def.Argument)
	}
	if err := c.enter(def); err != nil {
		return nil, err
	}
	defer c.leave(def)
	parent, err := c.typeOf(inner)
	if err != nil {
		return nil, err
	}
	t := *parent
	t.Name = def.Argument
	t.form = cmp.Or(forms[def.scope.file.unit.name+":"+t.Name], t.form)
	t.secret = t.secret || slices.Contains(secretTypedefs, t.Name)
	if fallback := def.first("default"); fallback.exists() {
		t.fallback = fallback
	}
	return &t, nil
}

// essentials holds the substatement that a built-in type cannot do without.
var essentials = map[Base]string{
	TypeDecimal64: "fraction-digits", TypeEnumeration: "enum", TypeBits: "bit",
	TypeIdentityref: "base", TypeLeafref: "path", TypeUnion: "type",
}

func (c *compiler) builtin(base Base, s stmt) (*Type, error) {
	t := &Type{Name: s.Argument, Base: base, RequireInstance: base == TypeInstanceID}
	if base.numeric() {
		t.Range = &Bounds{Spans: []Span{fullRanges[base]}}
	}
	essential := s.first(essentials[base])
	if base == TypeLeafref && !essential.exists() {
		c.warn(OnLeafref, s.errorf("a leafref needs a path; the leaf takes any string"))
		return &Type{Name: s.Argument, Base: TypeString}, nil
	}
	if essentials[base] != "" && !essential.exists() {
		return nil, s.errorf("type %s needs a %q statement", base, essentials[base])
	}
	var err error
	switch base {
	case TypeDecimal64:
		digits, err := strconv.ParseUint(essential.Argument, 10, 8)
		if err != nil || digits < 1 || digits > 18 {
			return nil, essential.errorf("fraction-digits is %q; use 1 to 18", essential.Argument)
		}
		t.FractionDigits = uint8(digits)
	case TypeIdentityref:
		t.Bases, err = c.bases(s)
		t.identities = newIdentitySet(t.Bases)
	case TypeLeafref:
		t.Leafref = &Leafref{Expr: expr(essential, nil), RequireInstance: true}
	case TypeUnion:
		err = c.addMembers(t, s)
	}
	return t, err
}

func (c *compiler) addMembers(union *Type, s stmt) error {
	for sub := range s.all("type") {
		member, err := c.typeOf(sub)
		if err != nil {
			return err
		}
		union.secret = union.secret || member.secret
		if member.Base == TypeUnion {
			union.Members = append(union.Members, member.Members...)
		} else {
			union.Members = append(union.Members, member)
		}
	}
	return nil
}

// restrictable holds the types that each restriction suits, range aside.
var restrictable = map[string][]Base{
	"length": {TypeString, TypeBinary}, "pattern": {TypeString}, "enum": {TypeEnumeration}, "bit": {TypeBits},
	"require-instance": {TypeLeafref, TypeInstanceID},
}

func (c *compiler) restrict(t *Type, s stmt) error {
	for sub := range s.children() {
		suits, ok := restrictable[sub.Keyword]
		if (ok && !slices.Contains(suits, t.Base)) || (sub.Keyword == "range" && !t.Base.numeric()) {
			c.drop(kindOf(sub.Keyword), sub.errorf("%s does not apply to type %s", sub.Keyword, t.Base))
			continue
		}
		switch sub.Keyword {
		case "range":
			widest := &Type{Base: t.Base, FractionDigits: t.FractionDigits, Range: &Bounds{Spans: []Span{fullRanges[t.Base]}}}
			t.Range = cmp.Or(c.bounds(sub, t, widest), t.Range)
		case "length":
			t.Length = cmp.Or(c.bounds(sub, t.lengthType(), new(Type).lengthType()), t.Length)
		case "require-instance":
			t.requireInstance(sub.Argument == "true")
		default:
			c.addPattern(t, sub, s)
		}
	}
	if keyword := essentials[t.Base]; (keyword == "enum" || keyword == "bit") && s.first(keyword).exists() {
		return c.enumerate(t, s, keyword)
	}
	return nil
}

func (t *Type) requireInstance(required bool) {
	if t.Base == TypeInstanceID {
		t.RequireInstance = required
		return
	}
	t.Leafref = &Leafref{Expr: t.Leafref.Expr, RequireInstance: required}
}

// lengthType returns the type whose values are the lengths that t allows.
func (t *Type) lengthType() *Type {
	return &Type{Base: TypeUint64, Range: cmp.Or(t.Length, &Bounds{Spans: []Span{fullRanges[TypeUint64]}})}
}

// bounds reads a range or length of the numeric type t, or returns nil. One
// that is wider than t's says what the device takes, so it stands if it fits widest.
func (c *compiler) bounds(s stmt, t, widest *Type) *Bounds {
	bounds, err := parseBounds(s, t)
	if err == nil {
		return bounds
	}
	if bounds, _ = parseBounds(s, widest); bounds == nil {
		c.drop(OnRange, err)
		return nil
	}
	c.warn(OnRange, s.errorf("%s %q goes beyond its typedef's, %s; it counts in place of that", s.Keyword, s.Argument, t.rangeText()))
	return bounds
}

// parseBounds reads a range or length, which may only narrow that of the numeric type t.
func parseBounds(s stmt, t *Type) (*Bounds, error) {
	outer := t.Range.Spans
	end := func(text string) (uint64, bool) {
		switch text = strings.TrimSpace(text); text {
		case "min":
			return outer[0].Min, true
		case "max":
			return outer[len(outer)-1].Max, true
		}
		v, why := t.readNumber(Input{Text: text})
		return v.Num, why == sound
	}
	bounds := &Bounds{Complaint: s.complaint()}
	for part := range strings.SplitSeq(s.Argument, "|") {
		low, high, isSpan := strings.Cut(part, "..")
		if !isSpan {
			high = low
		}
		lo, loOK := end(low)
		hi, hiOK := end(high)
		if !loOK || !hiOK || !(Span{lo, hi}).contains(lo, t.Base.signed()) {
			return nil, s.errorf("%s %q is malformed, or goes beyond %s", s.Keyword, s.Argument, t.rangeText())
		}
		bounds.Spans = append(bounds.Spans, Span{lo, hi})
	}
	return bounds, nil
}

// enumerate reads enums or bits. Under a typedef they pick among those it has.
func (c *compiler) enumerate(t *Type, s stmt, keyword string) error {
	inherited := t.Enums
	known := t.enumIndex
	numbered := map[string]string{"enum": "value", "bit": "position"}[keyword]
	t.Enums = nil
	seen := map[string]bool{}
	var next int64
	for sub := range s.all(keyword) {
		item := Named{Name: sub.Argument, Value: next}
		if i, ok := known[item.Name]; ok {
			item = inherited[i]
		} else if number := sub.first(numbered); number.exists() {
			var err error
			if item.Value, err = strconv.ParseInt(number.Argument, 10, 64); err != nil {
				return number.errorf("%s %q is not an integer", numbered, number.Argument)
			}
		}
		on, err := c.enabled(sub)
		if err != nil {
			return err
		}
		if _, ok := known[item.Name]; on && known != nil && !ok {
			return sub.errorf("type %s has no %s %q", t.Name, keyword, item.Name)
		}
		if seen[item.Name] {
			return sub.errorf("%s %q is defined twice", keyword, item.Name)
		}
		if len(seen) == 0 || item.Value >= next {
			next = item.Value + 1
		}
		if seen[item.Name] = true; on {
			t.Enums = append(t.Enums, item)
		}
	}
	t.indexEnums()
	return nil
}

func (t *Type) indexEnums() {
	if t.Base == TypeBits {
		slices.SortFunc(t.Enums, func(a, b Named) int { return cmp.Compare(a.Value, b.Value) })
	}
	t.enumIndex = make(map[string]int, len(t.Enums))
	for i, item := range t.Enums {
		t.enumIndex[item.Name] = i
	}
}

// settle works out Concrete, which stays nil while a leafref is unbound.
func (t *Type) settle() {
	t.concrete = nil
	switch t.Base {
	case TypeLeafref:
		if t.Leafref.Target != nil {
			t.concrete = t.Leafref.Target.Type.concrete
		}
	case TypeUnion:
		for _, member := range t.Members {
			if member.concrete == nil {
				t.concrete = nil
				return
			}
			t.concrete = append(t.concrete, member.concrete...)
		}
	default:
		t.concrete = []*Type{t}
	}
}

func expr(s stmt, module *Module) Expr {
	return Expr{Text: s.Argument, Module: module, file: s.scope.file, line: s.Line}
}
