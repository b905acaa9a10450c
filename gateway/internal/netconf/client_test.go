package netconf_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

func TestMain(m *testing.M) { gatewaytest.Main(m) }

const (
	baseNamespace = "urn:ietf:params:xml:ns:netconf:base:1.0"
	patience      = 2 * time.Minute
)

// start runs a gateway with NETCONF and, unless the config has targets, the example model.
func start(t testing.TB, config gateway.Config) *gatewaytest.Gateway {
	config.NETCONF = gatewaytest.FreePort
	if config.Fleet.Targets == nil {
		config.Fleet.Targets = map[string]gateway.Target{"sim1": {Models: gateway.Models{Dirs: []string{"testdata/yang"}}}}
	}
	return gatewaytest.Start(t, config)
}

// client is a NETCONF client that shares no code with the server.
type client struct {
	t       testing.TB
	tcp     net.Conn
	in      *bufio.Reader
	out     io.Writer
	chunked bool
	hello   string
	events  []string // that came while it waited for a reply
}

// login returns a client that has not said hello yet.
func login(t testing.TB, addr, user string, auth ssh.AuthMethod) (*client, error) {
	tcp, err := net.Dial("tcp", addr)
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { tcp.Close() })
	_ = tcp.SetDeadline(time.Now().Add(patience))
	conn, channels, requests, err := ssh.NewClientConn(tcp, addr,
		&ssh.ClientConfig{User: user, Auth: []ssh.AuthMethod{auth}, HostKeyCallback: ssh.InsecureIgnoreHostKey()})
	if err != nil {
		return nil, err
	}
	session, err := ssh.NewClient(conn, channels, requests).NewSession()
	if err != nil {
		return nil, err
	}
	out, _ := session.StdinPipe()
	in, _ := session.StdoutPipe()
	if err := session.RequestSubsystem("netconf"); err != nil {
		return nil, err
	}
	c := &client{t: t, tcp: tcp, in: bufio.NewReader(in), out: out}
	c.hello, err = c.receive()
	return c, err
}

func connect(t testing.TB, g *gatewaytest.Gateway, user, version string) *client {
	t.Helper()
	c, err := login(t, g.Addrs().NETCONF, user, ssh.Password("pw"))
	if err != nil {
		t.Fatal(err)
	}
	c.send(`<hello xmlns="` + baseNamespace + `"><capabilities><capability>urn:ietf:params:netconf:base:` + version + `</capability></capabilities></hello>`)
	c.chunked = version == "1.1"
	return c
}

func (c *client) raw(text string) {
	c.t.Helper()
	if _, err := io.WriteString(c.out, text); err != nil {
		c.t.Fatal(err)
	}
}

func (c *client) send(message string) {
	c.t.Helper()
	if c.chunked {
		c.raw(fmt.Sprintf("\n#1\n%s\n#%d\n%s\n##\n", message[:1], len(message)-1, message[1:]))
	} else {
		c.raw(message + "]]>]]>")
	}
}

func (c *client) receive() (message string, err error) {
	for !c.chunked {
		part, err := c.in.ReadString('>')
		if body, done := strings.CutSuffix(message+part, "]]>]]>"); done || err != nil {
			return body, err
		}
		message += part
	}
	for {
		var size int
		_, _ = c.in.ReadString('\n')
		header, err := c.in.ReadString('\n')
		if header == "##\n" || err != nil {
			return message, err
		}
		if _, err := fmt.Sscanf(header, "#%d\n", &size); err != nil {
			return message, err
		}
		chunk := make([]byte, size)
		if _, err := io.ReadFull(c.in, chunk); err != nil {
			return message, err
		}
		message += string(chunk)
	}
}

func (c *client) next() string {
	c.t.Helper()
	message, err := c.receive()
	if err != nil {
		c.t.Fatal(err)
	}
	return message
}

// call returns the content of the reply to an operation.
func (c *client) call(operation string) string {
	c.t.Helper()
	c.send(`<rpc message-id="7" xmlns="` + baseNamespace + `">` + operation + `</rpc>`)
	for {
		message := c.next()
		if _, content, isReply := strings.Cut(message, `<rpc-reply xmlns="`+baseNamespace+`" message-id="7">`); isReply {
			return strings.TrimSuffix(content, "</rpc-reply>")
		}
		c.events = append(c.events, message)
	}
}

func (c *client) event() (message string) {
	c.t.Helper()
	if len(c.events) == 0 {
		return c.next()
	}
	message, c.events = c.events[0], c.events[1:]
	return message
}

func (c *client) want(got string, parts ...string) {
	c.t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			c.t.Errorf("want %s in\n%s", part, got)
		}
	}
}

func (c *client) wantEnd() {
	c.t.Helper()
	if message, err := c.receive(); !errors.Is(err, io.EOF) {
		c.t.Errorf("the session goes on: %q, %v", message, err)
	}
}

func edit(target, config string) string {
	return "<edit-config><target><" + target + "/></target><config>" + config + "</config></edit-config>"
}
