package cli_test

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

// output runs a program to its end, and returns all that it printed.
func output(t *testing.T, name string, args ...string) string {
	t.Helper()
	out, _ := exec.CommandContext(t.Context(), name, args...).CombinedOutput() // the text tells of a failure
	return string(out)
}

// TestGNMICLI drives the binary with the gnmi module's own client.
func TestGNMICLI(t *testing.T) {
	t.Parallel()
	tool, err := exec.Command("go", "tool", "-n", "gnmi_cli").Output()
	if err != nil {
		t.Fatalf("building gnmi_cli: %v", err)
	}
	g := gatewaytest.Serve(t)
	expect := func(want string, args ...string) {
		t.Helper()
		got := output(t, strings.TrimSpace(string(tool)), append(args, "-insecure", "-logtostderr", "-a", g.Addrs.GNMI)...)
		if !strings.Contains(got, want) {
			t.Errorf("gnmi_cli %q\nshould show %q, and gave:\n%s", args, want, got)
		}
	}
	const mtu = `elem {name: "interfaces"} elem {name: "interface" key {key: "name" value: "eth0/0"}} elem {name: "config"} elem {name: "mtu"}`

	expect("opstate-chassis", "-capabilities")
	expect("UPDATE", "-set", "-proto", `update {path {`+mtu+`} val {uint_val: 9000}}`)
	expect("Aborted", "-set", "-proto", `update {path {`+mtu+`} val {uint_val: 9600}}`)
	expect(`"9000"`, "-get", "-proto", `path {origin: "applied" `+mtu+`}`)
	expect("9000", "-qt", "once", "-q", "interfaces/interface[name=eth0/0]/state/mtu")
	expect("9000", "-qt", "polling", "-pi", "10ms", "-c", "2", "-q", "interfaces/interface[name=eth0/0]/state/mtu")
	expect("rpc-error", "-proto", `subscribe {prefix {origin: "opstate"} mode: ONCE subscription {path {elem {name: "events"}}}}`)

	// What diff prints in gNMI's format is a request that a stock client can send.
	g.MustSet("candidate:/system/config/hostname", `"edge-a"`)
	request := output(t, gatewaytest.Binary(t), "diff", "running", "candidate", "--format", "gnmi", "--address", g.Addrs.GNMI)
	expect("response", "-set", "-proto", request)
	g.Await("applied:/system/config/hostname", `"edge-a"`)
}

func TestWatchFollowsChangesUntilInterrupted(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Serve(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	watch := exec.CommandContext(ctx, gatewaytest.Binary(t), "watch", "diff-cfg-only:/", "--address", g.Addrs.GNMI)
	stdout, err := watch.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	watch.Stderr = watch.Stdout
	if err := watch.Start(); err != nil {
		t.Fatal(err)
	}
	lines := bufio.NewScanner(stdout)
	expect := func(end string) {
		t.Helper()
		for !strings.HasSuffix(lines.Text(), end) {
			if !lines.Scan() {
				t.Fatalf("no line ends in %q", end)
			}
		}
	}

	expect("watching for changes")
	g.MustSet("/interfaces/interface[name=eth1/0]/config/mtu", "9000")
	expect(`/config/mtu/cfg-status = "waiting"`)
	g.MustSet("sim:/linecards/linecard[slot=1]/present", "true")
	expect(" deleted")

	if err := watch.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	if err := watch.Wait(); err != nil {
		t.Errorf("an interrupted watch ended with %v", err)
	}
}
