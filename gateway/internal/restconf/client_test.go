package restconf_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/wiretest"
)

func TestMain(m *testing.M) { gatewaytest.Main(m) }

const (
	interfaces = "/restconf/data/opstate-chassis:interfaces"
	eth0       = interfaces + "/interface=eth0%2F0"
	eth0MTU    = eth0 + "/config/mtu"
	shop       = "/restconf/data/shop:shop"

	acceptXML = "Accept: application/yang-data+xml"
	chassisNS = `xmlns="urn:opstate:chassis"`
	shopNS    = `xmlns="urn:opstate:test:shop"`
)

func mtu(n int) string { return fmt.Sprintf(`{"opstate-chassis:mtu":%d}`, n) }

// server is a gateway, with a RESTCONF client beside its gNMI one.
type server struct {
	*gatewaytest.Gateway
	t testing.TB
}

func start(t testing.TB, config gateway.Config) server {
	t.Helper()
	config.RESTCONF = gatewaytest.FreePort
	return server{gatewaytest.Start(t, config), t}
}

// shopFolder holds the model that has a node of every shape.
func shopFolder(t testing.TB) string {
	t.Helper()
	dir := t.TempDir()
	for _, text := range wiretest.YANG() {
		if err := os.WriteFile(filepath.Join(dir, strings.Fields(text)[1]+".yang"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func startWith(t testing.TB, dir string) server {
	t.Helper()
	return start(t, gateway.Config{
		NETCONF: gatewaytest.FreePort,
		Fleet:   gateway.Fleet{Targets: map[string]gateway.Target{"s": {Models: gateway.Models{Dirs: []string{dir}}}}},
	})
}

// open sends a request such as "GET /restconf". Its Content-Type follows from the body.
func (s server) open(request, body string, headers ...string) *http.Response {
	s.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	r, err := http.NewRequestWithContext(s.t.Context(), method, "http://"+s.Addrs().RESTCONF+path, strings.NewReader(body))
	if err != nil {
		s.t.Fatal(err)
	}
	if body != "" {
		kind, encoding := "data", "json"
		if strings.Contains(body, "patch-id") {
			kind = "patch"
		}
		if body[0] == '<' {
			encoding = "xml"
		}
		r.Header.Set("Content-Type", "application/yang-"+kind+"+"+encoding)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if r.Header.Set(name, value); name == "Host" {
			r.Host = value
		}
	}
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		s.t.Fatal(err)
	}
	return response
}

type reply struct {
	t       testing.TB
	request string
	header  http.Header
	body    string
}

// expect sends a request, and ends the test unless it gets that status.
func (s server) expect(status int, request, body string, headers ...string) reply {
	s.t.Helper()
	response := s.open(request, body, headers...)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != status {
		s.t.Fatalf("%s %.200s %q: got %s, want %d\n%s%v", request, body, headers, response.Status, status, text, err)
	}
	return reply{s.t, request, response.Header, strings.TrimSuffix(string(text), "\n")}
}

func (s server) get(path string, headers ...string) reply {
	s.t.Helper()
	return s.expect(http.StatusOK, "GET "+path, "", headers...)
}

func (r reply) is(want string) {
	r.t.Helper()
	if r.body != want {
		r.t.Errorf("%s:\n got %s\nwant %s", r.request, r.body, want)
	}
}

func (r reply) has(parts ...string) reply {
	r.t.Helper()
	for _, part := range parts {
		if !strings.Contains(r.body, part) {
			r.t.Errorf("%s lacks %s:\n%s", r.request, part, r.body)
		}
	}
	return r
}

func (r reply) lacks(part string) {
	r.t.Helper()
	if strings.Contains(r.body, part) {
		r.t.Errorf("%s has %s:\n%s", r.request, part, r.body)
	}
}

func (r reply) says(header, want string) reply {
	r.t.Helper()
	if got := r.header.Get(header); got != want {
		r.t.Errorf("%s: %s is %q, want %q", r.request, header, got, want)
	}
	return r
}
