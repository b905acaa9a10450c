package main

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/spf13/pflag"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/southbound/gnmi"
)

const sampleFile = `# A lab.
listen: 127.0.0.1:1
metrics: 127.0.0.1:2
data: store
users: /etc/users.yaml
insecure: yes
yang: [models, ../more]
module: first
max-request-size: 64MiB
apply-timeout: 30s
write-only: [/a]
targets:
  007: {driver: sim}
  leaf1:
    driver: gnmi
    address: leaf1:9339
    tls: {ca: ca.pem, server-name: zoë}
    username: admin
    password-file: leaf1.secret
    yang: vendor
    drift: repair
    apply-timeout: 2m
    write-only: /b
`

func settingsFrom(t *testing.T, dir, text string, args ...string) (*settings, error) {
	t.Helper()
	path := filepath.Join(dir, "opstate.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	_, given := newSettings()
	if err := given.Parse(append(args, "--config", path)); err != nil {
		t.Fatal(err)
	}
	return loadSettings(given)
}

func TestTheFileAndTheFlags(t *testing.T) {
	windows := strings.ReplaceAll("\ufeff"+sampleFile, "\n", "\r\n")
	var wide []byte
	for _, unit := range utf16.Encode([]rune(windows)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for name, text := range map[string]string{"plain": sampleFile, "Windows": windows, "UTF-16": string(wide)} {
		dir := t.TempDir()
		in := func(name string) string { return filepath.Join(dir, name) }
		s, err := settingsFrom(t, dir, text, "--listen", "127.0.0.1:3", "--module", "second,third", "--max-request-size", "1000kB")
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		c, sim, leaf := s.config, s.fleet().Targets["007"], s.fleet().Targets["leaf1"]
		for _, pair := range [][2]any{
			{[]string{c.Listen, c.Metrics, c.Data, c.Users}, []string{"127.0.0.1:3", "127.0.0.1:2", in("store"), "/etc/users.yaml"}},
			{c.Insecure, true},
			{c.Limits.RequestBytes, 1_000_000},
			{sim.Models, gateway.Models{Dirs: []string{in("models"), in("../more")}, Modules: []string{"second", "third"}}},
			{leaf.Models, gateway.Models{Dirs: []string{in("vendor")}}},
			{[]time.Duration{sim.ApplyTimeout, leaf.ApplyTimeout}, []time.Duration{30 * time.Second, 2 * time.Minute}},
			{[]string{sim.Drift, leaf.Drift}, []string{"report", "repair"}},
			{leaf.WriteOnly, []string{"/a", "/b"}},
			{s.targets["leaf1"].options, gnmi.Options{
				Address: "leaf1:9339", TLS: gnmi.TLS{CA: in("ca.pem"), ServerName: "zoë"}, Username: "admin", PasswordFile: in("leaf1.secret"),
			}},
		} {
			if !reflect.DeepEqual(pair[0], pair[1]) {
				t.Errorf("%s: got %+v, want %+v", name, pair[0], pair[1])
			}
		}
	}
}

func TestMistakesInTheFile(t *testing.T) {
	for text, want := range map[string]string{
		"listen: a\nlisen: b":      `line 2: unknown key "lisen"`,
		"config: other.yaml":       `line 1: unknown key "config"`,
		"apply-timeout: 60":        `line 1: apply-timeout: "60" is not a time above zero with its unit`,
		"max-paths: 0":             `line 1: max-paths: "0" is not a whole number above zero`,
		"max-request-size: 2GiB":   "smaller than 2 GiB",
		"max-request-size: 1.5MiB": "is not a size",
		"insecure: maybe":          "neither true nor false",
		"boot: candidate":          "not one of running, startup",
		"targets: [a]":             "line 1: expected entries",
		"targets:\n  a:":           `line 2: target "a" has no driver`,
		"targets:\n  a: {driver: sim}\n  a: {driver: sim}":       `line 3: "a" was already given on line 2`,
		"targets:\n  a:\n    driver: snmp":                       `line 3: driver: "snmp" is not one of sim, gnmi`,
		"targets:\n  a:\n    driver: sim\n    address: a:1":      "line 4: address is for the gnmi driver",
		"targets:\n  a:\n    driver: gnmi":                       `line 2: target "a": address`,
		"targets:\n  a:\n    driver: gnmi\n    tls: {cart: x}":   `line 4: unknown key "cart"`,
		"targets:\n  a:\n    driver: gnmi\n    password: sesame": `line 4: unknown key "password"`,
	} {
		_, err := settingsFrom(t, t.TempDir(), text)
		if got := fmt.Sprint(err); !strings.Contains(got, "opstate.yaml: ") || !strings.Contains(got, want) || strings.Contains(got, "sesame") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestEveryFlagIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	_, flags := newSettings()
	flags.VisitAll(func(flag *pflag.Flag) {
		if !strings.Contains(string(page), "`--"+flag.Name+" ") && !strings.Contains(string(page), "`--"+flag.Name+"`") {
			t.Errorf("--%s is not in docs/configuration.md", flag.Name)
		}
	})
}
