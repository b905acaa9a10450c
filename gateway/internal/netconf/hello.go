package netconf

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/opstate/opstate/gateway/internal/notify"
	"github.com/opstate/opstate/gateway/internal/yanglib"
	"github.com/opstate/opstate/internal/wire/xmlwire"
	"github.com/opstate/opstate/internal/yang/schema"
)

const (
	base10 = "urn:ietf:params:netconf:base:1.0"
	base11 = "urn:ietf:params:netconf:base:1.1"

	notificationNamespace = "urn:ietf:params:xml:ns:netconf:notification:1.0"
	streamsNamespace      = "urn:ietf:params:xml:ns:netmod:notification"
)

// The modules of the protocol itself.
var (
	baseModule = &schema.Module{
		Name: "ietf-netconf", Namespace: xmlwire.NetconfNamespace, Revision: "2011-06-01",
		Features: []string{"candidate", "confirmed-commit", "rollback-on-error", "startup", "validate", "writable-running", "xpath"},
	}
	monitoringModule = notify.IETFModule("ietf-netconf-monitoring", "2010-10-04")
	nmdaModule       = notify.IETFModule("ietf-netconf-nmda", "2019-01-07", "origin", "with-defaults")
	compareModule    = notify.IETFModule("ietf-nmda-compare", "2021-12-10")

	protocolModules = []*schema.Module{
		baseModule, monitoringModule, nmdaModule, compareModule, notify.OpstateModule, notify.NotificationsModule,
		notify.IETFModule("ietf-netconf-with-defaults", "2011-06-01"), notify.IETFModule("ietf-origin", "2018-02-14"),
	}
)

// catalog is what a server says of one schema.
type catalog struct {
	schema *schema.Schema
	*yanglib.Library
	capabilities []string
}

func newCatalog(s *schema.Schema) *catalog {
	c := &catalog{schema: s, Library: yanglib.New(s, protocolModules), capabilities: []string{base10, base11}}
	for _, name := range []string{
		"writable-running:1.0", "candidate:1.0", "confirmed-commit:1.0", "confirmed-commit:1.1", "rollback-on-error:1.0",
		"validate:1.0", "validate:1.1", "startup:1.0", "xpath:1.0", "notification:1.0", "interleave:1.0",
		"with-defaults:1.0?basic-mode=explicit&also-supported=report-all,trim", "with-operational-defaults:1.0",
		"yang-library:1.0?revision=" + yanglib.Revision + "&module-set-id=" + c.ContentID,
		"yang-library:1.1?revision=" + yanglib.Revision + "&content-id=" + c.ContentID,
		"with-config-state:1.0?also-supported=intended-cfg-only,applied-cfg-only,diff-cfg-only",
	} {
		c.capabilities = append(c.capabilities, "urn:ietf:params:netconf:capability:"+name)
	}
	for _, m := range c.Modules {
		c.capabilities = append(c.capabilities, moduleCapability(m))
	}
	return c
}

// moduleCapability is the form of RFC 6020, section 5.6.4, for clients that do not read the YANG library.
func moduleCapability(m *schema.Module) string {
	var deviations []string
	for _, d := range m.Deviations {
		deviations = append(deviations, d.Name)
	}
	uri := m.Namespace + "?module=" + m.Name
	for _, p := range [][2]string{
		{"revision", m.Revision}, {"features", strings.Join(m.Features, ",")}, {"deviations", strings.Join(deviations, ",")},
	} {
		if p[1] != "" {
			uri += "&" + p[0] + "=" + p[1]
		}
	}
	return uri
}

// greet exchanges hellos, and settles the framing.
func (s *session) greet() error {
	out := append(open([]byte(declaration), "hello", xmlwire.NetconfNamespace), "<capabilities>"...)
	for _, capability := range s.catalog.capabilities {
		out = xmlwire.AppendElement(out, "capability", capability)
	}
	out = xmlwire.AppendElement(append(out, "</capabilities>"...), "session-id", strconv.FormatUint(uint64(s.id), 10))
	if err := s.framer.write(append(out, "</hello>"...)); err != nil {
		return err
	}
	message, err := s.framer.read()
	if err != nil {
		return err
	}
	hello, err := xmlwire.Parse(message, s.server.limits)
	if err != nil {
		return err
	}
	offers := func(base string) bool {
		all := hello.Child("capabilities")
		return all != nil && slices.ContainsFunc(all.Children, func(c *xmlwire.Element) bool { return c.Value() == base })
	}
	switch {
	case hello.Name.Local != "hello":
		return errors.New("the first message is not a hello")
	case hello.Child("session-id") != nil:
		return errors.New("the client's hello has a session-id")
	case !offers(base10) && !offers(base11):
		return errors.New("the client's hello offers neither base 1.0 nor 1.1")
	}
	s.framer.chunked = offers(base11)
	return nil
}
