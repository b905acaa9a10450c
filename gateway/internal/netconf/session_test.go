package netconf_test

import (
	"crypto/ed25519"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/gateway/internal/netconf"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

func TestEnvelope(t *testing.T) {
	c := connect(t, start(t, gateway.Config{}), "ann", "1.1")
	c.want(c.hello, "<session-id>1</session-id>", "urn:ex?module=ex&amp;revision=2026-01-01", "with-config-state:1.0?also-supported=")
	c.send(`<nc:rpc xmlns:nc="` + baseNamespace + `" message-id="a&amp;&quot;" xmlns:x="urn:x" x:who="me"><nc:discard-changes/></nc:rpc>`)
	c.want(c.next(), `message-id="a&amp;&quot;" xmlns:x="urn:x" x:who="me"><ok/>`)
	c.send(`<rpc xmlns="` + baseNamespace + `"><get/></rpc>`)
	c.want(c.next(), "<error-type>rpc</error-type><error-tag>missing-attribute</error-tag>", "<bad-attribute>message-id</bad-attribute>")
	c.send(`<!DOCTYPE rpc [<!ENTITY a "b">]><rpc message-id="1" xmlns="` + baseNamespace + `"><get/></rpc>`)
	c.want(c.next(), "malformed-message", "DTD")
}

func TestWhatEndsASessionHarmsNoOther(t *testing.T) {
	g := start(t, gateway.Config{Limits: gateway.Limits{RequestBytes: 8192, Depth: 10, Paths: 2}})
	bystander := connect(t, g, "ann", "1.1")
	for _, bad := range []struct{ version, input, tag string }{
		{"1.1", "<rpc/>]]>]]>", "malformed-message"},
		{"1.1", "\n#01\nx", "malformed-message"},
		{"1.1", "\n#4294967295\n", "too-big"},
		{"1.0", strings.Repeat("<a>", 3000), "too-big"},
	} {
		c := connect(t, g, "bob", bad.version)
		c.raw(bad.input)
		c.want(c.next(), "<error-tag>"+bad.tag)
		c.wantEnd()
	}
	connect(t, g, "bob", "2.0").wantEnd()
	bystander.want(bystander.call(strings.Repeat("<a>", 10)+strings.Repeat("</a>", 10)), "<rpc-error>", "10")
	bystander.want(bystander.call("<get><filter><a/><b/><c/></filter></get>"), "<rpc-error>", "paths")
	bystander.want(bystander.call("<discard-changes/>"), "<ok/>")
}

func TestFiltersAreBounded(t *testing.T) {
	c := connect(t, start(t, gateway.Config{}), "ann", "1.1")
	var entries strings.Builder
	for i := range 2100 {
		fmt.Fprintf(&entries, "<interface><name>p%d</name></interface>", i)
	}
	c.want(c.call(edit("candidate", "<interfaces>"+entries.String()+"</interfaces>")), "<ok/>")
	scans := "<interface>" + strings.Repeat("<mtu>1</mtu>", 10_000) + "</interface>"
	c.want(c.call("<get-config><source><candidate/></source><filter><interfaces>"+scans+"</interfaces></filter></get-config>"), "resource-denied", "steps")
}

func TestSessionsCountAsStreams(t *testing.T) {
	g := start(t, gateway.Config{Limits: gateway.Limits{Streams: 1}})
	connect(t, g, "ann", "1.1")
	if _, err := login(t, g.Addrs().NETCONF, "bob", ssh.Password("")); err == nil || !strings.Contains(err.Error(), "streams") {
		t.Errorf("got %v", err)
	}
}

func TestLoginPicksTheTarget(t *testing.T) {
	g := start(t, gateway.Config{Fleet: gatewaytest.Simulators("a", "b")})
	c := connect(t, g, "ann@example.net@b", "1.1")
	c.want(c.call(edit("running", `<system xmlns="urn:opstate:chassis"><config><hostname>bee</hostname></config></system>`)), "<ok/>")
	g.On("b").Await("/system/config/hostname", `"bee"`)
	g.On("a").Await("/system/config/hostname", "")
	other := connect(t, g, "bob@a", "1.1")
	other.want(other.call("<kill-session><session-id>1</session-id></kill-session>"), "invalid-value")
	for _, user := range []string{"ann", "ann@c"} {
		if _, err := login(t, g.Addrs().NETCONF, user, ssh.Password("")); err == nil || !strings.Contains(err.Error(), "USER@TARGET") {
			t.Errorf("%s: got %v", user, err)
		}
	}
}

func newKey(t *testing.T) ssh.Signer {
	_, private, _ := ed25519.GenerateKey(nil)
	key, err := ssh.NewSignerFromKey(private)
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func TestUsersAndRoles(t *testing.T) {
	hash, err := access.HashPassword("pw")
	if err != nil {
		t.Fatal(err)
	}
	users, key := filepath.Join(t.TempDir(), "users.yaml"), newKey(t)
	for _, u := range []access.User{
		{Name: "writer", PasswordHash: hash, Role: access.Write, SSHKeys: []ssh.PublicKey{key.PublicKey()}},
		{Name: "reader", PasswordHash: hash, Role: access.Read},
		{Name: "outsider", PasswordHash: hash, Role: access.Read, Targets: map[string]access.Role{"sim1": access.None}},
	} {
		if err := access.PutUser(users, u); err != nil {
			t.Fatal(err)
		}
	}
	g := start(t, gateway.Config{Users: users})
	writer, reader := connect(t, g, "writer", "1.1"), connect(t, g, "reader", "1.1")
	writer.want(writer.call(edit("running", `<system xmlns="urn:ex"><password>s3cret</password></system>`)), "<ok/>")
	writer.want(writer.call("<get/>"), "s3cret")
	for _, request := range []string{edit("candidate", ""), "<commit/>", "<lock><target><running/></target></lock>", "<kill-session/>"} {
		reader.want(reader.call(request), "<error-tag>access-denied")
	}
	if reply := reader.call("<get/>"); strings.Contains(reply, "s3cret") || !strings.Contains(reply, "<password>") {
		t.Errorf("a reader gets %s", reply)
	}
	reader.want(reader.call("<compare><source>running</source><target>startup</target><xpath-filter>//*[.='s3cret']</xpath-filter></compare>"), "<no-matches")

	if _, err := login(t, g.Addrs().NETCONF, "writer@sim1", ssh.PublicKeys(key)); err != nil {
		t.Errorf("with a key: %v", err)
	}
	for user, auth := range map[string]ssh.AuthMethod{"writer": ssh.Password("no"), "reader": ssh.PublicKeys(key), "outsider": ssh.Password("pw")} {
		if _, err := login(t, g.Addrs().NETCONF, user, auth); err == nil {
			t.Errorf("%s got in", user)
		}
	}
}

func TestHostKeyIsKept(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	var prints []string
	for range 2 {
		key, err := netconf.HostKey(path)
		if err != nil {
			t.Fatal(err)
		}
		prints = append(prints, ssh.FingerprintSHA256(key.PublicKey()))
	}
	if prints[0] != prints[1] {
		t.Errorf("got %v", prints)
	}
}

func TestRestartUndoesAnUnconfirmedCommit(t *testing.T) {
	g := start(t, gateway.Config{})
	c := connect(t, g, "ann", "1.1")
	c.call(edit("candidate", `<system xmlns="urn:ex"><hostname>tried</hostname></system>`))
	c.want(c.call("<commit><confirmed/></commit>"), "<ok/>")
	if err := g.Close(); err != nil {
		t.Fatal(err)
	}
	gatewaytest.Start(t, g.Config).Await("/system/hostname", "")
}

// A one-leaf edit should cost the same at every size.
func BenchmarkEdit(b *testing.B) {
	port := func(i, mtu int) string {
		return fmt.Sprintf("<interface><name>p%d</name><config><mtu>%d</mtu></config></interface>", i, mtu)
	}
	ports := func(text string) string {
		return edit("running", `<interfaces xmlns="urn:opstate:chassis">`+text+"</interfaces>")
	}
	for _, n := range []int{100, 100_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			c := connect(b, start(b, gateway.Config{Fleet: gatewaytest.Simulators("sim1")}), "ann", "1.1")
			var all strings.Builder
			for i := range n {
				all.WriteString(port(i, 1500))
			}
			c.want(c.call(ports(all.String())), "<ok/>")
			for mtu := 0; b.Loop(); mtu++ {
				c.want(c.call(ports(port(7, 2000+mtu%2))), "<ok/>")
			}
		})
	}
}
