package gateway

import (
	"fmt"
	"strings"
	"testing"
)

// No address here is ever bound.
func TestExposure(t *testing.T) {
	tls, mutual := TLS{Cert: "c", Key: "k"}, TLS{Cert: "c", Key: "k", CA: "ca"}
	for _, c := range []struct {
		config Config
		want   string // in the error; empty if it is allowed
	}{
		{Config{Listen: "127.0.0.1:1"}, ""},
		{Config{Listen: "127.8.9.1:1"}, ""},
		{Config{Listen: "[::1]:1"}, ""},
		{Config{Listen: "localhost:1"}, ""},
		{Config{Listen: ":1"}, "without TLS or authentication; give --tls-cert and --tls-key, with --users or --tls-ca, or allow it with --insecure"},
		{Config{Listen: "0.0.0.0:1"}, "--listen 0.0.0.0:1 is not a loopback address"},
		{Config{Listen: "[::]:1"}, "--insecure"},
		{Config{Listen: "localhost.example:1"}, "--insecure"},
		{Config{Listen: "192.0.2.1:1", TLS: tls}, "without authentication"},
		{Config{Listen: "192.0.2.1:1", Users: "u"}, "without TLS;"},
		{Config{Listen: "192.0.2.1:1", TLS: tls, Users: "u"}, ""},
		{Config{Listen: "192.0.2.1:1", TLS: mutual}, ""},
		{Config{Listen: "192.0.2.1:1", Insecure: true}, ""},
		{Config{Metrics: ":1"}, "--metrics :1 is not a loopback address"},
		{Config{RESTCONF: ":1", Users: "u"}, "--restconf :1 is not a loopback address"},
		{Config{NETCONF: ":1", TLS: mutual}, "without authentication; give --users,"},
		{Config{NETCONF: ":1", Users: "u"}, ""},
	} {
		err := (&Gateway{config: c.config}).endpoints()[0].checkExposure(&c.config)
		if (err == nil) != (c.want == "") || !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%+v: got %v, want %q", c.config, err, c.want)
		}
	}
}
