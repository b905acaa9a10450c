package cli_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/opstate/opstate/internal/testing/certtest"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

func TestMain(m *testing.M) { gatewaytest.Main(m) }

// TestScripts runs the built binary through the scenarios in testdata. Beside
// the usual commands they have:
//
//	serve [FLAG...]     start a gateway, and point $OPSTATE_ADDRESS at it
//	stop-gateway        stop it
//	exits N ARG...      run opstate, which must exit with that status
//	await PATH VALUE    wait until the JSON at the path is that
//	certs NAME          make $CA, a server's $CERT and $KEY, and a user's $USER_CERT and $USER_KEY
//	ports FILE SLOT N   write a configuration with an MTU on N ports of that slot
//	lines N             require at most N lines on standard output
func TestScripts(t *testing.T) {
	t.Parallel()
	bin := filepath.Dir(gatewaytest.Binary(t))
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", bin+string(os.PathListSeparator)+env.Getenv("PATH"))
			env.Setenv("ESC", "\x1b")
			env.Values[scenarioKey{}] = &scenario{t: env.T().(testing.TB)}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"serve": command((*scenario).serve), "exits": command((*scenario).exits), "await": command((*scenario).await),
			"certs": command((*scenario).certs), "ports": command((*scenario).ports), "lines": command((*scenario).lines),
			"stop-gateway": command(func(s *scenario, _ []string) { s.gateway.Stop() }),
		},
	})
}

type scenarioKey struct{}

type scenario struct {
	*testscript.TestScript
	t       testing.TB
	gateway *gatewaytest.Process
}

func command(run func(*scenario, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated {
			ts.Fatalf("this command can't be negated")
		}
		s := ts.Value(scenarioKey{}).(*scenario)
		s.TestScript = ts
		run(s, args)
	}
}

func (s *scenario) number(text string) int {
	n, err := strconv.Atoi(text)
	s.Check(err)
	return n
}

func (s *scenario) serve(args []string) {
	s.gateway = gatewaytest.Serve(s.t, args...)
	s.Setenv("OPSTATE_ADDRESS", s.gateway.Addrs.GNMI)
}

func (s *scenario) exits(args []string) {
	code := 0
	err := s.Exec("opstate", args[1:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code, err = exit.ExitCode(), nil
	}
	s.Check(err)
	if code != s.number(args[0]) {
		s.Fatalf("exit status %d", code)
	}
}

func (s *scenario) await(args []string) {
	s.gateway.On(s.Getenv("OPSTATE_TARGET")).Await(args[0], args[1])
}

func (s *scenario) certs(args []string) {
	ca := certtest.New(s.t)
	s.Setenv("CA", ca.File)
	for prefix, name := range map[string]string{"": "gateway", "USER_": args[0]} {
		cert, key := ca.Issue(name)
		s.Setenv(prefix+"CERT", cert)
		s.Setenv(prefix+"KEY", key)
	}
}

func (s *scenario) ports(args []string) {
	var b strings.Builder
	b.WriteString("interfaces:\n  interface:\n")
	for i := range s.number(args[2]) {
		fmt.Fprintf(&b, "  - {name: eth%s/%d, config: {mtu: 9000}}\n", args[1], i)
	}
	s.Check(os.WriteFile(s.MkAbs(args[0]), []byte(b.String()), 0o600))
}

func (s *scenario) lines(args []string) {
	if n := strings.Count(s.ReadFile("stdout"), "\n"); n > s.number(args[0]) {
		s.Fatalf("%d lines", n)
	}
}
