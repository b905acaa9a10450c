package netconf_test

import (
	"strings"
	"testing"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/scenario"
)

// Transcripts write namespaces short, and leave out NETCONF's own.
var (
	shorten = strings.NewReplacer(` xmlns="`+baseNamespace+`"`, "", "urn:ietf:params:xml:ns:yang:ietf-", "~")
	expand  = strings.NewReplacer("~", "urn:ietf:params:xml:ns:yang:ietf-", "{nc}", baseNamespace)
)

// TestTranscripts plays testdata/*.txt, in the format of package scenario. The commands are:
//
//	A> OPERATION      session A sends an rpc; sessions are numbered as they first appear
//	A event           it takes its next notification
//	A drops, A ends   it cuts its connection, or finds that the server has
//	set PATH JSON     a gNMI Set
//	await PATH        a gNMI Get, repeated until it matches
func TestTranscripts(t *testing.T) {
	scenario.Run(t, "testdata/*.txt", func(t *testing.T, script scenario.Script) {
		t.Parallel()
		p := player{t: t, gateway: start(t, gateway.Config{}), clients: map[string]*client{}}
		script.Play(t, p.do)
	})
}

type player struct {
	t       *testing.T
	gateway *gatewaytest.Gateway
	clients map[string]*client
}

func (p *player) do(step scenario.Step) (string, error) {
	command, rest, _ := strings.Cut(step.Command, " ")
	switch name, calls := strings.CutSuffix(command, ">"); {
	case command == "set":
		path, json, _ := strings.Cut(rest, " ")
		return "", gatewaytest.Brief(p.gateway.Set(path, json))
	case command == "await":
		return step.Await(func() (string, error) {
			json, err := p.gateway.Get(rest)
			return json, gatewaytest.Brief(err)
		})
	case calls:
		return shorten.Replace(p.client(name).call(expand.Replace(rest))), nil
	case rest == "event":
		return shorten.Replace(p.client(name).event()), nil
	case rest == "drops":
		p.client(name).tcp.Close()
	case rest == "ends":
		p.client(name).wantEnd()
	default:
		p.t.Fatalf("unknown command %q", step.Command)
	}
	return "", nil
}

func (p *player) client(name string) *client {
	if p.clients[name] == nil {
		p.clients[name] = connect(p.t, p.gateway, name, []string{"1.1", "1.0"}[len(p.clients)%2])
	}
	return p.clients[name]
}
