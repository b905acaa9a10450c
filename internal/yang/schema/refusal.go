package schema

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/fault"
)

// How much of a value, a pattern or a list of names a message shows.
const (
	shownCharacters = 64
	shownPattern    = 120
	shownNames      = 12
)

func (n *Node) notScalar() error {
	return fault.New(fault.Invalid, "%s is not a leaf, so it takes no single value", n).
		WithFix("send its content as a JSON object")
}

// Conceal keeps the values at and under n out of error messages, as a secret's are.
// It is for what is secret on only some of the targets that share the schema.
func (n *Node) Conceal() { n.Schema().concealed.Store(n, true) }

// Concealed reports whether an error message must not show the node's value.
func (n *Node) Concealed() bool {
	if n.Plain != nil {
		return n.Plain.Concealed()
	}
	_, isConcealed := n.Schema().concealed.Load(n)
	// Under earlier models a leaf with such a name may have been a secret, whatever its type is now.
	return n.Secret || isConcealed || (n.HoldsValue() && !n.Identifies && n.hasSecretName()) || (n.Parent != nil && n.Parent.Concealed())
}

// refusal explains why Accept found no type for an input.
func (n *Node) refusal(in Input) error {
	shown := in.String()
	if n.Concealed() {
		shown = "the value"
	}
	var wants []string
	var near []*fault.Error // from the types that the input at least looks like
	for _, t := range n.Type.concrete {
		if want := t.want(); !slices.Contains(wants, want) {
			wants = append(wants, want)
		}
		if _, why := n.readLeniently(t, in); why != wrongForm {
			near = append(near, t.explain(n, in, why, shown))
		}
	}
	if len(near) == 1 && len(n.Type.concrete) == 1 {
		return near[0]
	}
	problem := "is not a valid " + n.Type.Name
	if n.Type.Name == "union" || n.Type.Name == "leafref" {
		problem = "is not of the leaf's type"
	}
	err := fault.New(fault.Invalid, "%s %s", shown, problem).WithFix("use %s", strings.Join(wants, ", or "))
	for _, t := range n.Type.concrete {
		_, why := n.readLeniently(t, in)
		t.complaint(in, why).addTo(err)
	}
	return err
}

func (t *Type) explain(n *Node, in Input, why flaw, shown string) *fault.Error {
	var problem string
	fix := "use " + t.want()
	switch why {
	case tooPrecise:
		problem = "has too many digits after the point"
	case outOfRange:
		problem = "is out of range"
		fix = "use a value in " + t.rangeText()
	case badLength:
		problem = "has the wrong length"
		fix = "use a length in " + t.lengthType().rangeText()
	case badCharacter:
		problem = fmt.Sprintf("has a character that YANG does not allow, at byte %d", illegalCharacter(in.Text))
		fix = "use UTF-8 with no control characters but tab and line ends"
	case badPattern:
		problem = "breaks a pattern of type " + t.Name
		fix = "use a string " + t.brokenPattern(in.Text).want()
	case ambiguous:
		problem = "is an identity in several modules"
		fix = "write it as module:name"
	case badPath:
		problem = "is not a valid instance-identifier"
		if _, err := n.Schema().ParseInstanceID(in.Text, in.Prefix); err != nil && !n.Concealed() {
			problem += ": " + err.Error()
		}
	default:
		problem = "is not a value of this " + t.Base.String()
	}
	err := &fault.Error{Code: fault.Invalid, Problem: shown + " " + problem, Fix: fix}
	t.complaint(in, why).addTo(err)
	return err
}

// complaint returns the model's own words for the rule that an input broke.
func (t *Type) complaint(in Input, why flaw) Complaint {
	switch why {
	case outOfRange:
		return t.Range.Complaint
	case badLength:
		return t.Length.Complaint
	case badPattern:
		return t.brokenPattern(in.Text).Complaint
	default:
		return Complaint{}
	}
}

func (c Complaint) addTo(err *fault.Error) {
	if c.Message != "" {
		err.Problem += ": " + c.Message
	}
	if err.AppTag == "" {
		err.AppTag = c.AppTag
	}
}

// want describes the values of a concrete type.
func (t *Type) want() string {
	switch t.Base {
	case TypeDecimal64:
		return fmt.Sprintf("a number in %s with at most %d digits after the point", t.rangeText(), t.FractionDigits)
	case TypeString:
		if t.Name != "string" {
			return "a string of type " + t.Name
		}
		if len(t.Patterns) > 0 {
			return "a string " + t.Patterns[0].want()
		}
		return "a string"
	case TypeBoolean:
		return "true or false"
	case TypeEmpty:
		return "[null], and delete the leaf to clear it"
	case TypeEnumeration:
		return "one of " + t.names()
	case TypeBits:
		return "any of " + t.names() + ", each once, with spaces between"
	case TypeBinary:
		return "base64"
	case TypeIdentityref:
		return "an identity derived from " + t.Bases[0].Qualified + ": " + t.names()
	case TypeInstanceID:
		return "a path such as /module:list[key='value']/leaf"
	default:
		return "an integer in " + t.rangeText()
	}
}

func (t *Type) names() string {
	var names []string
	if t.identities != nil {
		for _, same := range t.identities() {
			for _, id := range same {
				names = append(names, id.Qualified)
			}
		}
		slices.Sort(names)
	}
	for _, item := range t.Enums {
		names = append(names, item.Name)
	}
	switch more := len(names) - shownNames; {
	case more > 0:
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shownNames], ", "), more)
	case names == nil:
		return "none in the loaded modules"
	}
	return strings.Join(names, ", ")
}

func (t *Type) rangeText() string {
	var parts []string
	for _, span := range t.Range.Spans {
		part := t.number(span.Min).String()
		if span.Max != span.Min {
			part += ".." + t.number(span.Max).String()
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, " | ")
}

func (p *Pattern) want() string {
	if p.Inverted {
		return "that does not match " + shorten(p.Text, shownPattern)
	}
	return "that matches " + shorten(p.Text, shownPattern)
}

// String shows the input as a message may: quoted, and cut if it is long.
func (in Input) String() string {
	switch in.Form {
	case FormNumber:
		return shorten(in.Text, shownCharacters)
	case FormBool:
		return strconv.FormatBool(in.Bool)
	case FormEmpty:
		return "[null]"
	case FormInt:
		return strconv.FormatInt(in.Int, 10)
	case FormUint:
		return strconv.FormatUint(in.Uint, 10)
	case FormFloat:
		return strconv.FormatFloat(in.Float, 'g', -1, 64)
	case FormBytes:
		return fmt.Sprintf("a value of %d bytes", len(in.Text))
	default:
		return quote(in.Text)
	}
}

func quote(s string) string { return strconv.Quote(shorten(s, shownCharacters)) }

func shorten(s string, characters int) string {
	for i := range s {
		if characters--; characters < 0 {
			return s[:i] + "…"
		}
	}
	return s
}

// String describes the type in a line: its name, and the values that it takes.
func (t *Type) String() string {
	var detail string
	switch {
	case t.Base == TypeLeafref:
		return "reference to " + t.Leafref.Target.String()
	case t.Base == TypeUnion:
		var members []string
		for _, member := range t.Members {
			members = append(members, member.String())
		}
		detail = strings.Join(members, " | ")
	case t.Base == TypeIdentityref:
		detail = "identity under " + t.Bases[0].Qualified
	case t.Enums != nil:
		detail = t.names()
	case t.Range != nil && !slices.Equal(t.Range.Spans, []Span{fullRanges[t.Base]}):
		detail = t.rangeText()
	case t.Length != nil:
		detail = "length " + t.lengthType().rangeText()
	case t.Name != t.Base.String():
		detail = t.Base.String()
	default:
		return t.Name
	}
	return t.Name + " (" + detail + ")"
}
