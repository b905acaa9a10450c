package gatewaytest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/opstate/opstate/gateway"
)

// binaryDir is where Binary builds; Main makes and removes it.
var binaryDir string

// Main is the TestMain of a package whose tests use Binary or Serve.
func Main(m *testing.M) {
	var err error
	if binaryDir, err = os.MkdirTemp("", "opstate-test-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binaryDir)
	m.Run()
}

// packageDir is in the module, wherever a test may have moved to since.
var packageDir, _ = os.Getwd()

var build = sync.OnceValues(func() (string, error) {
	if binaryDir == "" {
		return "", fmt.Errorf("this package needs: func TestMain(m *testing.M) { gatewaytest.Main(m) }")
	}
	path := filepath.Join(binaryDir, "opstate")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", path, "github.com/opstate/opstate/cmd/opstate")
	cmd.Dir = packageDir
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building opstate: %w\n%s", err, out)
	}
	return path, nil
})

// Binary returns the path of the opstate command, which it builds once.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// A Process is a running "opstate serve", with a plain-text Client.
type Process struct {
	*Client
	Addrs gateway.Addrs
	Data  string // the folder of its store, unless the arguments name another
	Log   *Log
	Pid   int

	args   []string
	cmd    *exec.Cmd
	exited chan struct{}
}

// Serve runs "opstate serve" with the arguments until the test ends, and
// returns once it serves. Unless they say otherwise, it has a free port and a
// temporary store. Give FreePort for any other address.
func Serve(t testing.TB, args ...string) *Process {
	t.Helper()
	return serve(t, t.TempDir(), args)
}

func serve(t testing.TB, data string, args []string) *Process {
	t.Helper()
	p := &Process{Data: data, Log: newLog(t), args: args, exited: make(chan struct{})}
	p.cmd = exec.Command(Binary(t), append([]string{"serve", "--listen", FreePort, "--data", data}, args...)...)
	p.cmd.Stdout = p.Log
	p.cmd.Stderr = p.Log
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	p.Pid = p.cmd.Process.Pid
	go func() {
		_ = p.cmd.Wait() // Stop reads the exit status
		close(p.exited)
	}()
	t.Cleanup(p.Kill)

	var line string
	eventually(func() bool { line = lineWith(p.Log.String(), servingLine); return line != "" || p.hasExited() })
	if line == "" {
		t.Fatalf("opstate serve %q did not start", args)
	}
	addrs := map[string]string{}
	for _, m := range addrPattern.FindAllStringSubmatch(line, -1) {
		addrs[m[1]] = m[2]
	}
	p.Addrs = gateway.Addrs{GNMI: addrs["gnmi"], NETCONF: addrs["netconf"], RESTCONF: addrs["restconf"], Metrics: addrs["metrics"]}
	p.Client = Dial(t, p.Addrs.GNMI)
	return p
}

const servingLine = "msg=serving"

var addrPattern = regexp.MustCompile(` (\w+)=(\S+)`)

func (p *Process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Signal sends the process a signal.
func (p *Process) Signal(sig syscall.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(sig); err != nil {
		p.t.Fatal(err)
	}
}

// Kill ends the process with SIGKILL, if it still runs, and waits for that.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have exited
	<-p.exited
}

// Stop sends SIGTERM, and returns the exit status.
func (p *Process) Stop() int {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.t.Fatal("the gateway does not stop on SIGTERM")
	}
	return p.cmd.ProcessState.ExitCode()
}

// Restart kills the process if it still runs, and returns a new one with the
// same store, its arguments and any more, on new ports.
func (p *Process) Restart(more ...string) *Process {
	p.t.Helper()
	p.Kill()
	_ = p.Conn.Close() // or it would redial a port that another test may get
	return serve(p.t, p.Data, slices.Concat(p.args, more))
}
