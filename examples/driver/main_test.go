package main

import (
	"go/build"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

func TestTheFileFollowsIntended(t *testing.T) {
	file := filepath.Join(t.TempDir(), "hostname")
	g, err := start(t.Context(), gatewaytest.FreePort, t.TempDir(), file)
	if err != nil {
		t.Fatal(err)
	}
	defer g.Close()
	c := gatewaytest.Dial(t, g.Addrs().GNMI)
	wantFile := func(want string) {
		t.Helper()
		if got, err := os.ReadFile(file); string(got) != want {
			t.Errorf("the file holds %q (%v), want %q", got, err, want)
		}
	}
	if err := os.WriteFile(file, []byte("factory\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	c.Await("system:"+hostnamePath, `"factory"`)

	c.MustSet(hostnamePath, `"edge-a"`)
	wantFile("edge-a\n")
	err = c.Set(hostnamePath, `"edge-b"`, "/interfaces/interface[name=eth0]/config/mtu", "1500")
	if err == nil || !strings.Contains(err.Error(), "a host has only a name") {
		t.Errorf("Set returned %v", err)
	}
	wantFile("edge-a\n")
	if _, err := c.GNMI.Set(c.Context(), &gnmi.SetRequest{Delete: []*gnmi.Path{gatewaytest.Path("/system")}}); err != nil {
		t.Fatal(err)
	}
	wantFile("\n")
}

func TestItNeedsOnlyPublicPackages(t *testing.T) {
	p, err := build.ImportDir(".", 0)
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range p.Imports {
		if strings.Contains(path, "/internal/") {
			t.Errorf("it imports %s", path)
		}
	}
}
