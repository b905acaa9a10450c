package forward_test

import (
	"bufio"
	"io"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

const (
	base     = `xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"`
	frameEnd = "]]>]]>"
)

type session struct {
	t   *testing.T
	in  *bufio.Reader
	out io.WriteCloser
}

func login(t *testing.T, g *gatewaytest.Gateway, user string) session {
	client, err := ssh.Dial("tcp", g.Addrs().NETCONF, &ssh.ClientConfig{
		User: user, Auth: []ssh.AuthMethod{ssh.Password("any")}, HostKeyCallback: ssh.InsecureIgnoreHostKey(),
	})
	must(t, err)
	t.Cleanup(func() { client.Close() })
	channel, err := client.NewSession()
	must(t, err)
	out, err := channel.StdinPipe()
	must(t, err)
	in, err := channel.StdoutPipe()
	must(t, err)
	must(t, channel.RequestSubsystem("netconf"))
	s := session{t, bufio.NewReader(in), out}
	s.send(`<hello ` + base + `><capabilities><capability>urn:ietf:params:netconf:base:1.0</capability></capabilities></hello>`)
	s.expect("<session-id>")
	return s
}

func (s session) send(message string) {
	_, err := io.WriteString(s.out, message+frameEnd)
	must(s.t, err)
}

func (s session) rpc(operation string) {
	s.send(`<rpc message-id="1" ` + base + `>` + operation + `</rpc>`)
}

func (s session) expect(want string) {
	s.t.Helper()
	var message strings.Builder
	for !strings.HasSuffix(message.String(), frameEnd) {
		part, err := s.in.ReadString('>')
		must(s.t, err)
		message.WriteString(part)
	}
	if !strings.Contains(message.String(), want) {
		s.t.Fatalf("got %s, want %s", message.String(), want)
	}
}

func TestNETCONF(t *testing.T) {
	p := startPair(t, gateway.Config{NETCONF: gatewaytest.FreePort})
	const lock = `<lock><target><running/></target></lock>`
	forwarded, direct, remote := login(t, p.edge, "ann@remote"), login(t, p.owner, "bob@remote"), p.edge.On("remote")

	forwarded.rpc(lock)
	forwarded.expect("<ok/>")
	direct.rpc(lock)
	direct.expect("lock-denied")
	if err := remote.Set(hostname, `"gnmi"`); err == nil {
		t.Error("the lock does not hold against gNMI")
	}

	// The reply still comes after the client has closed its side, and the lock goes with the session.
	forwarded.rpc(`<edit-config><target><running/></target><config>` +
		`<system xmlns="urn:opstate:chassis"><config><hostname>netconf</hostname></config></system></config></edit-config>`)
	must(t, forwarded.out.Close())
	forwarded.expect("<ok/>")
	_, err := io.ReadAll(forwarded.in)
	must(t, err)
	remote.Await("applied:"+hostname, `"netconf"`)
	remote.Await("opstate:/transactions/transaction/username", `"ann"`)
	wantCode(t, "a Set after the session", remote.Set(hostname, `"gnmi"`), codes.OK)

	moving := login(t, p.edge, "ann@remote")
	must(t, p.owner.Close())
	_, err = io.ReadAll(moving.in) // the session ends with the move
	must(t, err)
	again := login(t, p.edge, "ann@remote")
	again.rpc(`<get-config><source><running/></source></get-config>`)
	again.expect("<hostname>gnmi</hostname>")
}
