package dialect

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/yang/schema"
)

// A SetForm is how the values of a Set are written: a value of the key set-encoding.
type SetForm string

// The forms.
const (
	// Typed is a scalar for each leaf. A subtree that was made in JSON stays so.
	Typed    SetForm = "typed"
	JSON     SetForm = "json"
	JSONIETF SetForm = "json-ietf"
	// Wrapped is JSONIETF in an object that holds the node by name.
	Wrapped SetForm = "json-ietf-wrapped"
)

// Check refuses a form that is neither empty nor one of the four.
func (f SetForm) Check() error {
	switch f {
	case "", Typed, JSON, JSONIETF, Wrapped:
		return nil
	}
	return fmt.Errorf("set-encoding: %q is not one of %s, %s, %s, %s", f, Typed, JSON, JSONIETF, Wrapped)
}

// Encoding returns the encoding in which a Set is best made, to be sent in form f.
func (f SetForm) Encoding() gnmi.Encoding {
	switch f {
	case Typed:
		return gnmi.Encoding_PROTO
	case JSON:
		return gnmi.Encoding_JSON
	default:
		return gnmi.Encoding_JSON_IETF
	}
}

// Value returns the value of an update of the model at root in form f. What it cannot read stays as it is.
func (f SetForm) Value(root *schema.Node, u *gnmi.Update) *gnmi.TypedValue {
	if root == nil || f.has(u.GetVal()) {
		return u.GetVal()
	}
	p, err := gnmiwire.Exact(root, u.GetPath())
	if err != nil || (f == Typed && !p.AtValue()) {
		return u.GetVal()
	}
	// Keys are in the device's own spelling.
	ed, err := gnmiwire.Decode(root, p, u.GetVal(), jsonwire.Options{Respelt: func() {}})
	format := jsonwire.Format{IETF: f != JSON, Wrapped: f == Wrapped && len(p) > 0, Path: p}
	switch {
	case err != nil:
		return u.GetVal()
	case f == Typed:
		return gnmiwire.Value(p.Last().Schema, ed.Value, gnmi.Encoding_PROTO)
	case p.AtValue():
		return gnmiwire.JSON(jsonwire.AppendValue(nil, p.Last().Schema, ed.Value, format), f.Encoding())
	default:
		return gnmiwire.JSON(jsonwire.Append(nil, ed.Node, format), f.Encoding())
	}
}

func (f SetForm) has(val *gnmi.TypedValue) bool {
	switch val.GetValue().(type) {
	case *gnmi.TypedValue_JsonVal:
		return f == JSON
	case *gnmi.TypedValue_JsonIetfVal:
		return f == JSONIETF
	default:
		return f == Typed
	}
}

var formWords = regexp.MustCompile(`(?i)encoding|json|scalar|typed ?val|value type|type of value|\bwrap|unmarshal|unexpected field`)

// IsAboutForm reports whether a refusal is of how the values were written, and not of what they are.
//
// Only then is another form tried. A device that is lax about forms could
// otherwise take, as something else, a value that it has rightly refused.
func IsAboutForm(code codes.Code, words string) bool {
	return code == codes.Unimplemented || NamesAForm(words)
}

// NamesAForm reports whether a device's words speak of an encoding.
func NamesAForm(words string) bool { return formWords.MatchString(words) }

// SetForms returns the forms to try on a device that has some encodings, of which the first is its best.
func SetForms(encodings []gnmi.Encoding) []SetForm {
	var forms []SetForm
	for _, encoding := range encodings {
		forms = append(forms, map[gnmi.Encoding]SetForm{gnmi.Encoding_JSON_IETF: JSONIETF, gnmi.Encoding_JSON: JSON, gnmi.Encoding_PROTO: Typed}[encoding])
	}
	// Capabilities are about reads, and say nothing of these.
	for _, form := range []SetForm{Typed, JSONIETF, Wrapped} {
		if !slices.Contains(forms, form) {
			forms = append(forms, form)
		}
	}
	return forms
}
