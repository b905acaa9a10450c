package netconf

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strings"

	"github.com/opstate/opstate/gateway/internal/document"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
)

const declaration = `<?xml version="1.0" encoding="UTF-8"?>`

// open appends a start tag.
func open(out []byte, name, namespace string) []byte {
	return append(xmlwire.AppendAttr(append(append(out, '<'), name...), "xmlns", namespace), '>')
}

// ok is the reply of an operation that returns nothing.
func ok(out []byte, err error) ([]byte, error) { return append(out, "<ok/>"...), err }

// openReply begins the reply to a message. It repeats all the attributes of a
// sound one, and of any other the message-id, so that its sender does not wait in vain.
func openReply(message []byte, sound bool) []byte {
	out := xmlwire.AppendAttr([]byte(declaration+"<rpc-reply"), "xmlns", xmlwire.NetconfNamespace)
	for _, a := range rootAttributes(message) {
		switch {
		case !sound && a.Name == xml.Name{Local: "message-id"}:
			return append(xmlwire.AppendAttr(out, a.Name.Local, a.Value), '>')
		case !sound || a.Name == xml.Name{Local: "xmlns"}:
		case a.Name.Space == "":
			out = xmlwire.AppendAttr(out, a.Name.Local, a.Value)
		default:
			out = xmlwire.AppendAttr(out, a.Name.Space+":"+a.Name.Local, a.Value)
		}
	}
	return append(out, '>')
}

func closeReply(out []byte) []byte { return append(out, "</rpc-reply>"...) }

// rootAttributes returns those of the first element as they were written, with prefixes for namespaces.
func rootAttributes(message []byte) []xml.Attr {
	d := xml.NewDecoder(bytes.NewReader(message))
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	for {
		token, err := d.RawToken()
		if start, found := token.(xml.StartElement); found || err != nil {
			return start.Attr
		}
	}
}

// refusal returns an error about an element of the request itself.
func refusal(tag, element, format string, args ...any) *xmlwire.Error {
	f := fault.New(fault.Invalid, format, args...)
	f.Tag = tag
	return &xmlwire.Error{Fault: f, BadElement: element}
}

// envelopeError is an error in the rpc element, before any operation.
type envelopeError struct{ error }

func (e envelopeError) Unwrap() error { return e.error }

func (s *session) appendError(out []byte, err error) []byte {
	s.count(func(c *counters) { c.errors.Add(1) })
	f := *fault.From(err)
	layer := errorType(&f, err)
	if f.Tag == "malformed-message" && !s.framer.chunked {
		f.Tag = "operation-failed" // base 1.0 does not have that tag
	}
	root := s.target.Schema().Root
	tag, appTag, path, message := document.ErrorFields(root, &f)
	return document.Group("rpc-error",
		document.Text("error-type", layer), tag, document.Text("error-severity", "error"), appTag, path, message, errorInfo(root, &f, err),
	).AppendXML(out)
}

func errorType(f *fault.Error, err error) string {
	if _, ok := errors.AsType[envelopeError](err); ok || f.Tag == "malformed-message" || f.Tag == "too-big" {
		return "rpc"
	}
	switch f.Code {
	case fault.Locked, fault.Unsupported, fault.Denied, fault.Invalid, fault.Precondition:
		if f.Path == "" {
			return "protocol"
		}
	default:
	}
	return "application"
}

// errorInfo returns what RFC 6241, appendix A, has each error-tag say.
func errorInfo(root *schema.Node, f *fault.Error, err error) document.Node {
	if f.Code == fault.Locked {
		return document.Group("error-info", document.Number("session-id", f.Session))
	}
	if e, ok := errors.AsType[*xmlwire.Error](err); ok && e.BadElement != "" {
		return document.Group("error-info",
			document.Text("bad-attribute", e.BadAttribute), document.Text("bad-element", e.BadElement), document.Text("bad-namespace", e.BadNamespace))
	}
	if p := document.Resolve(root, f.Path); len(p) > 0 && strings.HasSuffix(f.ErrorTag(), "-element") {
		return document.Group("error-info", document.Text("bad-element", p.Last().Schema.Name))
	}
	return document.Node{}
}
