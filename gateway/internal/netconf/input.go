package netconf

import (
	"slices"
	"strconv"
	"strings"

	"github.com/opstate/opstate/internal/core/datastore"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/xmlwire"
)

// input is an operation's element. Its parameters go by their local names, in
// any order, since the drafts and many clients are loose about both.
type input struct{ *xmlwire.Element }

func (in input) check(parameters []string) error {
	seen := map[string]bool{}
	for _, p := range in.Children {
		switch name := p.Name.Local; {
		case name == "url":
			return errNoURL()
		case !slices.Contains(parameters, name):
			return refusal("unknown-element", name, "<%s> has no parameter <%.80s>; it takes %s", in.Name.Local, name, listed(parameters))
		case seen[name] && !strings.HasSuffix(name, "origin-filter"):
			return refusal("bad-element", name, "<%s> is given twice", name)
		default:
			seen[name] = true
		}
	}
	return nil
}

func errNoURL() error {
	return fault.New(fault.Unsupported, "URLs are not supported").WithFix("send the configuration in a <config>")
}

func listed(names []string) string {
	if len(names) == 0 {
		return "none"
	}
	return strings.Join(names, ", ")
}

func (in input) has(name string) bool { return in.Child(name) != nil }

func (in input) required(name string) (*xmlwire.Element, error) {
	if p := in.Child(name); p != nil {
		return p, nil
	}
	return nil, refusal("missing-element", name, "<%s> needs a <%s>", in.Name.Local, name)
}

// exclusive refuses two parameters that are cases of one choice.
func (in input) exclusive(a, b string) error {
	if in.has(a) && in.has(b) {
		return refusal("bad-element", b, "give <%s> or <%s>, not both", a, b)
	}
	return nil
}

// enum returns the value of a parameter, or "" if it is not given.
func (in input) enum(name string, values ...string) (string, error) {
	p := in.Child(name)
	if p != nil && !slices.Contains(values, p.Value()) {
		return "", refusal("invalid-value", name, "<%s> is %.80q; use one of %s", name, p.Value(), listed(values))
	}
	return p.Value(), nil
}

// number returns a positive parameter of so many bits, or 0 if it is not given.
func (in input) number(name string, bits int) (uint32, error) {
	p := in.Child(name)
	if p == nil {
		return 0, nil
	}
	n, err := strconv.ParseUint(p.Value(), 10, bits)
	if err != nil || n == 0 {
		return 0, refusal("invalid-value", name, "<%s> is %.80q; use a number from 1 to %d", name, p.Value(), uint64(1)<<bits-1)
	}
	return uint32(n), nil
}

// localName returns an identity's name without its prefix.
func localName(identity string) string { return identity[strings.IndexByte(identity, ':')+1:] }

// The datastores that an operation can write: all at once, or by edits.
var (
	writable = []datastore.Name{datastore.Running, datastore.Candidate, datastore.Startup, datastore.Ephemeral}
	editable = []datastore.Name{datastore.Running, datastore.Candidate, datastore.Ephemeral}
)

// datastore reads a parameter that names a datastore, as <running/>, as
// <datastore>ds:running</datastore> or in its text. With none allowed, any is.
func (in input) datastore(name string, allowed ...datastore.Name) (datastore.Name, error) {
	p, err := in.required(name)
	if err != nil {
		return "", err
	}
	text := p.Value()
	switch {
	case len(p.Children) > 1:
		return "", refusal("bad-element", name, "<%s> names more than one datastore", name)
	case len(p.Children) == 0 && text == "":
		return "", refusal("missing-element", name, "<%s> names no datastore", name)
	case p.Child("url") != nil:
		return "", errNoURL()
	case p.Child("datastore") != nil:
		text = p.Child("datastore").Value()
	case len(p.Children) == 1:
		text = p.Children[0].Name.Local
	}
	ds, err := datastore.Parse(localName(text))
	if err != nil {
		return "", refusal("invalid-value", name, "%.300v", err)
	}
	if len(allowed) > 0 && !slices.Contains(allowed, ds) {
		return "", refusal("invalid-value", name, "%s can't be the %s of <%s>; use one of %v", ds, name, in.Name.Local, allowed)
	}
	return ds, nil
}
