package schema

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// This file gives one form to the strings that the standard typedefs let be written in several.

// A form is how the values of a string type are made canonical.
type form uint8

const (
	asWritten form = iota
	lowerCase
	ipAddress // with or without a zone or a prefix length, which stay as they are
	ipPrefix  // whose host bits are cleared
	dateAndTime
	xpathForm
)

// forms has the typedefs by "module:name". Those that derive from them inherit the form.
var forms = map[string]form{
	"ietf-inet-types:ipv6-address":            ipAddress,
	"ietf-inet-types:ipv6-address-and-prefix": ipAddress,
	"ietf-inet-types:ipv4-prefix":             ipPrefix,
	"ietf-inet-types:ipv6-prefix":             ipPrefix,
	"ietf-yang-types:phys-address":            lowerCase,
	"ietf-yang-types:mac-address":             lowerCase,
	"ietf-yang-types:hex-string":              lowerCase,
	"ietf-yang-types:uuid":                    lowerCase,
	"ietf-yang-types:date-and-time":           dateAndTime,
	"ietf-yang-types:xpath1.0":                xpathForm,

	// OpenConfig's prefixes also name an interface's address, so their host bits count.
	"openconfig-inet-types:ipv6-address":        ipAddress,
	"openconfig-inet-types:ipv6-address-zoned":  ipAddress,
	"openconfig-inet-types:ipv6-prefix":         ipAddress,
	"openconfig-yang-types:phys-address":        lowerCase,
	"openconfig-yang-types:mac-address":         lowerCase,
	"openconfig-yang-types:hex-string":          lowerCase,
	"openconfig-yang-types:hex-string-prefixed": lowerCase,
	"openconfig-yang-types:date-and-time":       dateAndTime,
}

// inForm returns v, which t has read from an input, in its one form. If t's restrictions forbid that, the written form stays.
func (t *Type) inForm(n *Node, in Input, v Value) (Value, error) {
	if t.Base != TypeString {
		return v, nil
	}
	text := in.Text
	switch t.form {
	case asWritten:
	case lowerCase:
		text = strings.ToLower(text)
	case ipAddress, ipPrefix:
		text = t.canonicalIP(text)
	case dateAndTime:
		text = inUTC(text)
	case xpathForm:
		var err error
		if text, err = n.Schema().canonicalXPath(text, in.Prefix); err != nil {
			return Value{}, err
		}
	}
	if text != in.Text && t.checkString(text) != sound {
		text = in.Text
	}
	return Text(text), nil
}

// canonicalIP follows RFC 5952.
func (t *Type) canonicalIP(text string) string {
	end := strings.IndexAny(text+"/", "%/")
	address, err := netip.ParseAddr(text[:end])
	if err != nil {
		return text
	}
	suffix := text[end:]
	if length, err := strconv.Atoi(strings.TrimPrefix(suffix, "/")); err == nil {
		suffix = "/" + strconv.Itoa(length)
		if prefix, err := address.Prefix(length); err == nil && t.form == ipPrefix {
			address = prefix.Addr()
		}
	}
	if dotted := address.String() + suffix; !address.Is4In6() || t.checkString(dotted) == sound {
		return dotted
	}
	// OpenConfig's patterns have no place for the dotted form of an IPv4-mapped address.
	b := address.As16()
	return fmt.Sprintf("::ffff:%x:%x%s", int(b[12])<<8|int(b[13]), int(b[14])<<8|int(b[15]), suffix)
}

// inUTC moves an RFC 3339 time to UTC. Its seconds stay text, so that a leap second and every digit survive.
func inUTC(text string) string {
	const toMinutes = "2006-01-02T15:04"
	upper := strings.ToUpper(text)
	zoneAt := strings.LastIndexAny(upper, "Z+-")
	if zoneAt <= len(toMinutes) {
		return text
	}
	at, err := time.Parse(toMinutes+"Z07:00", upper[:len(toMinutes)]+upper[zoneAt:])
	if at = at.UTC(); err != nil || at.Year() < 0 || at.Year() > 9999 {
		return text
	}
	seconds := upper[len(toMinutes):zoneAt]
	if strings.Contains(seconds, ".") {
		seconds = strings.TrimSuffix(strings.TrimRight(seconds, "0"), ".")
	}
	return at.Format(toMinutes) + seconds + "Z"
}

// HasForm reports whether some of the type's strings can be written in several ways.
func (t *Type) HasForm() bool {
	return slices.ContainsFunc(t.concrete, func(t *Type) bool { return t.form != asWritten })
}

// CanBeRespelt reports whether a value of that kind is its text, which may be in another form than the canonical one.
func (k ValueKind) CanBeRespelt() bool { return k == String || k == InstanceID }

// Canonical returns a value of n that may be spelt otherwise, or the items of one, in canonical form.
func (n *Node) Canonical(v Value) Value {
	if v.Kind == Items {
		return n.canonicalItems(v)
	}
	if v.Kind != InstanceID && (v.Kind != String || !n.Type.HasForm()) {
		return v
	}
	if again, err := n.Accept(Input{Form: FormString, Text: v.Str}); err == nil && again.Kind == v.Kind {
		return again
	}
	return v
}

func (n *Node) canonicalItems(v Value) Value {
	var items []Value
	seen := map[Value]bool{}
	for _, item := range v.Items() {
		// State may repeat a value.
		if item = n.Canonical(item); !seen[item] || !n.Config {
			seen[item] = true
			items = append(items, item)
		}
	}
	return Pack(items)
}

// ParseKey is Parse for a key in a path, which has to name every entry that there can be.
// So in a union of a number and a string, 010 is the string: the number is written 10.
func (n *Node) ParseKey(text string) (Value, error) {
	v, err := n.Parse(text)
	if err != nil || len(n.Type.concrete) == 1 || v.String() == text {
		return v, err
	}
	if quoted, err := n.Accept(Input{Form: FormString, Text: text}); err == nil && quoted.String() == text {
		return quoted, nil
	}
	return v, nil
}
