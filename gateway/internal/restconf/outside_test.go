package restconf_test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"pgregory.net/rapid"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/certtest"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/need"
	"github.com/opstate/opstate/internal/testing/seeded"
	"github.com/opstate/opstate/internal/testing/wiretest"
	"github.com/opstate/opstate/internal/wire/jsonwire"
	"github.com/opstate/opstate/internal/wire/xmlwire"
)

func run(t testing.TB, tool string, args ...string) string {
	t.Helper()
	need.Program(t, tool)
	out, err := exec.CommandContext(t.Context(), tool, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", tool, args, err, out)
	}
	return string(out)
}

func TestCurlDrivesTheBinaryOverTLS(t *testing.T) {
	ca := certtest.New(t)
	cert, key := ca.Issue("gateway")
	p := gatewaytest.Serve(t, "--restconf", gatewaytest.FreePort, "--tls-cert", cert, "--tls-key", key)
	for _, step := range []struct{ method, path, body, want string }{
		{"POST", interfaces, `{"opstate-chassis:interface":[{"name":"eth0/0"}]}`, "201"},
		{"PUT", eth0MTU, mtu(1500), "201"},
		{"PATCH", eth0MTU, mtu(9000), "204"},
		{"GET", eth0MTU + "?applied", "", mtu(9000) + "\n200"},
		{"OPTIONS", eth0MTU, "", "200"},
		{"DELETE", eth0MTU, "", "204"},
		{"GET", eth0 + "?fields=config(name;mtu)", "", `{"opstate-chassis:interface":[{"name":"eth0/0","config":{"name":"eth0/0"}}]}` + "\n200"},
	} {
		got := run(t, "curl", "-sS", "--noproxy", "*", "--cacert", ca.File, "-w", "%{http_code}", "-X", step.method,
			"-H", "Content-Type: application/yang-data+json", "-d", step.body, "https://"+p.Addrs.RESTCONF+step.path)
		if got != step.want {
			t.Errorf("%s %s: got %s, want %s", step.method, step.path, got, step.want)
		}
	}
}

// lint has yanglint judge a resource, in both encodings, as the reply to a get.
func (s server) lint(path string, args ...string) {
	s.t.Helper()
	for _, encoding := range []string{"json", "xml"} {
		file := filepath.Join(s.t.TempDir(), "reply."+encoding)
		if err := os.WriteFile(file, []byte(s.get(path, "Accept: application/yang-data+"+encoding).body), 0o600); err != nil {
			s.t.Fatal(err)
		}
		run(s.t, "yanglint", append(append([]string{"-t", "get"}, args...), file)...)
	}
}

func TestYanglintAcceptsReplies(t *testing.T) {
	const chassis = "../../../internal/yang/models/opstate-chassis.yang"
	s := start(t, gateway.Config{})
	s.MustSet("/interfaces/interface[name=eth0/0]/subinterfaces/subinterface[index=0]/ipv4/config/dhcp-client", "true")
	s.lint(interfaces, chassis)
	s.lint(interfaces+"?depth=3", chassis)
	s.lint("/restconf/data/opstate-chassis:components", chassis)
	s.lint("/restconf/data/ietf-yang-library:yang-library", "-y", chassis)
	s.lint("/restconf/data/ietf-yang-library:modules-state", "-y", chassis)

	dir := shopFolder(t)
	s = startWith(t, dir)
	s.expect(201, "PUT "+shop, `{"shop:shop":{"name":"<&]]>]]>","debt":"-1","price":"1.5","sale":[null],"doors":"back front",
		"logo":"AP8=","paint":"gold","code":5,"trim":["red","shop-annex:teal"],"alarm":{},"shop-annex:annex":{"rent":1},
		"shelf":[{"name":"s","item":[{"name":"keys come first","paint":"gold","row":1}]}]}}`)
	s.lint(shop, filepath.Join(dir, "shop.yang"), filepath.Join(dir, "shop-annex.yang"))
}

// netconf opens a session in base 1.0, and returns what makes a call in it.
func (s server) netconf() func(operation string) string {
	check := func(err error) {
		if err != nil {
			s.t.Fatal(err)
		}
	}
	client, err := ssh.Dial("tcp", s.Addrs().NETCONF, &ssh.ClientConfig{
		User: "test", Auth: []ssh.AuthMethod{ssh.Password("any")}, HostKeyCallback: ssh.InsecureIgnoreHostKey(),
	})
	check(err)
	s.t.Cleanup(func() { client.Close() })
	channel, requests, err := client.OpenChannel("session", nil)
	check(err)
	go ssh.DiscardRequests(requests)
	_, err = channel.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{"netconf"}))
	check(err)
	in := bufio.NewReader(channel)
	exchange := func(name, content string) (reply string) {
		_, err := fmt.Fprintf(channel, `<%s xmlns="%s" message-id="1">%s</%[1]s>]]>]]>`, name, xmlwire.NetconfNamespace, content)
		for check(err); !strings.HasSuffix(reply, "]]>]]>"); {
			part, err := in.ReadString('>')
			check(err)
			reply += part
		}
		return reply
	}
	exchange("hello", "<capabilities><capability>urn:ietf:params:netconf:base:1.0</capability></capabilities>")
	return func(operation string) string { return exchange("rpc", operation) }
}

func TestWhatOneProtocolWritesTheOthersRead(t *testing.T) {
	model, s := wiretest.Schema(t), startWith(t, shopFolder(t))
	call := s.netconf()
	const running = "/restconf/ds/ietf-datastores:running"
	seeded.Check(t, func(t *rapid.T) {
		config := wiretest.Config(t, model)
		asJSON := string(jsonwire.Append(nil, config, jsonwire.Format{IETF: true}))
		wrapped := `{"ietf-restconf:data":` + asJSON + `}`
		elements := string(xmlwire.Append(nil, config, xmlwire.Format{}))
		asXML := `<data xmlns="` + xmlwire.RestconfNamespace + `">` + elements + `</data>`
		// A leaf-list that the system orders would keep the order of the run before.
		s.expect(204, "PUT "+running, `{"ietf-restconf:data":{}}`)
		switch rapid.SampledFrom([]string{"json", "xml", "netconf", "gnmi"}).Draw(t, "written by") {
		case "json":
			s.expect(204, "PUT "+running, wrapped)
		case "xml":
			s.expect(204, "PUT "+running, asXML)
		case "netconf":
			call("<edit-config><target><running/></target><config>" + elements + "</config></edit-config>")
		default:
			request := s.Updates("/", asJSON)
			request.Replace, request.Update = request.GetUpdate(), nil
			if _, err := s.GNMI.Set(s.Context(), request); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := s.Get("running:/"); got != asJSON {
			t.Fatalf("gNMI read %s, %v; want %s", got, err, asJSON)
		}
		if got := call("<get-config><source><running/></source></get-config>"); config != nil && !strings.Contains(got, ">"+elements+"</data>") {
			t.Fatalf("NETCONF read %s; want %s", got, elements)
		}
		if got := s.get(running).body; got != wrapped {
			t.Fatalf("JSON read %s; want %s", got, wrapped)
		}
		if got := s.get(running, acceptXML).body; got != asXML {
			t.Fatalf("XML read %s; want %s", got, asXML)
		}
	})
}

// BenchmarkOneLeaf shows that a conditional write costs the same in a large configuration.
func BenchmarkOneLeaf(b *testing.B) {
	for _, size := range []int{100, 10_000} {
		b.Run(fmt.Sprint(size, "-interfaces"), func(b *testing.B) {
			s := start(b, gateway.Config{})
			entries := make([]string, size)
			for i := range entries {
				entries[i] = fmt.Sprintf(`{"name":"vlan%d","config":{"mtu":1}}`, i)
			}
			put := s.expect(201, "PUT "+interfaces, `{"opstate-chassis:interfaces":{"interface":[`+strings.Join(entries, ",")+`]}}`)
			for i := 0; b.Loop(); i++ {
				body := fmt.Sprintf(`<interfaces %s><interface><name>vlan7</name><config><mtu>%d</mtu></config></interface></interfaces>`, chassisNS, 2+i%9000)
				put = s.expect(204, "PATCH "+interfaces, body, "If-Match: "+put.header.Get("ETag"))
			}
		})
	}
}
