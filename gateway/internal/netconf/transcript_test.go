package netconf_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

// Transcripts write namespaces short, and leave out NETCONF's own.
var (
	shorten = strings.NewReplacer(` xmlns="`+baseNamespace+`"`, "", "urn:ietf:params:xml:ns:yang:ietf-", "~")
	expand  = strings.NewReplacer("~", "urn:ietf:params:xml:ns:yang:ietf-", "{nc}", baseNamespace)

	continuation = regexp.MustCompile(`\n[ \t]+`)
)

// TestTranscripts plays testdata/*.txt, in which an indented line continues the one before.
//
//	A> OPERATION      session A sends an rpc; sessions are numbered as they first appear
//	A event           it takes its next notification
//	A drops, A ends   it cuts its connection, or finds that the server has
//	= TEXT            the last reply or notification is this, where … stands for anything
//	set PATH JSON     a gNMI Set succeeds; with "refused" in place of "set", it does not
//	await PATH JSON   a gNMI Get comes to give this
func TestTranscripts(t *testing.T) {
	files, _ := filepath.Glob("testdata/*.txt")
	if len(files) == 0 {
		t.Fatal("no transcripts")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			text, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			p := player{t: t, gateway: start(t, gateway.Config{}), clients: map[string]*client{}}
			for line := range strings.Lines(continuation.ReplaceAllString(string(text), "")) {
				p.play(strings.TrimSpace(line))
			}
		})
	}
}

type player struct {
	t          *testing.T
	gateway    *gatewaytest.Gateway
	clients    map[string]*client
	sent, last string
}

func (p *player) play(line string) {
	command, rest, _ := strings.Cut(line, " ")
	path, json, _ := strings.Cut(rest, " ")
	switch name, calls := strings.CutSuffix(command, ">"); {
	case command == "" || command == "#":
	case command == "=":
		pattern := strings.ReplaceAll(regexp.QuoteMeta(rest), "…", ".*")
		if got := shorten.Replace(p.last); !regexp.MustCompile("(?s)^" + pattern + "$").MatchString(got) {
			p.t.Errorf("after %s\ngot  %s\nwant %s", p.sent, got, rest)
		}
	case command == "set":
		p.gateway.MustSet(path, json)
	case command == "refused":
		if p.gateway.Set(path, json) == nil {
			p.t.Errorf("%s: it was accepted", line)
		}
	case command == "await":
		p.gateway.Await(path, json)
	case calls:
		p.sent, p.last = line, p.client(name).call(expand.Replace(rest))
	case rest == "event":
		p.sent, p.last = line, p.client(name).event()
	case rest == "drops":
		p.client(name).tcp.Close()
	case rest == "ends":
		p.client(name).wantEnd()
	default:
		p.t.Fatalf("what is %q?", line)
	}
}

func (p *player) client(name string) *client {
	if p.clients[name] == nil {
		p.clients[name] = connect(p.t, p.gateway, name, []string{"1.1", "1.0"}[len(p.clients)%2])
	}
	return p.clients[name]
}
