package netconf_test

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/need"
)

func TestNcclient(t *testing.T) {
	need.Program(t, "ncclient")
	t.Parallel()
	p := gatewaytest.Serve(t, "--netconf", gatewaytest.FreePort, "--yang", "testdata/yang")
	_, port, _ := net.SplitHostPort(p.Addrs.NETCONF)
	if out, err := exec.CommandContext(t.Context(), need.Python, "testdata/ncclient_drive.py", port).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	p.Await("/system/hostname", `"last"`)
}

func TestYanglintAcceptsReplies(t *testing.T) {
	need.Program(t, "yanglint")
	g := start(t, gateway.Config{})
	g.MustSet("/", `{"interfaces":{"interface":[{"name":"eth0/0","medium":"fibre"}]},"system":{"uplink":"eth0/0","search":["<&"],"rule":[{"id":1}]}}`)
	c := connect(t, g, "ann", "1.1")
	lint := func(t *testing.T, request string, args ...string) {
		reply := c.call(request)
		_, data, _ := strings.Cut(strings.TrimSuffix(reply, "</data>"), ">")
		file := filepath.Join(t.TempDir(), "data.xml")
		if err := os.WriteFile(file, []byte(data), 0o600); err != nil || data == "" {
			t.Fatal(reply, err)
		}
		if out, err := exec.CommandContext(t.Context(), "yanglint", append(args, file)...).CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s\n%s", request, err, out, data)
		}
	}
	lint(t, "<get-config><source><running/></source></get-config>", "-t", "config", "testdata/yang/ex.yang")
	lint(t, "<get/>", "-t", "data", "testdata/yang/ex.yang")

	t.Run("with the standard modules", func(t *testing.T) {
		dir := filepath.Join(need.Models(t), "ietf")
		c.call("<lock><target><running/></target></lock>")
		lint(t, "<get><filter><netconf-state/><yang-library/><modules-state/></filter></get>",
			"-y", "-t", "get", "-p", dir, filepath.Join(dir, "ietf-netconf-monitoring@2010-10-04.yang"))
		lint(t, "<get-data><datastore>operational</datastore><with-origin/></get-data>",
			"-t", "data", "-p", dir, "testdata/yang/ex.yang", filepath.Join(dir, "ietf-origin@2018-02-14.yang"))
	})
}
