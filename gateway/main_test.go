package gateway_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

func TestMain(m *testing.M) { gatewaytest.Main(m) }

const (
	hostname = "/system/config/hostname"
	async    = "opstate-sync-behavior=async"
)

// leaf returns the path of a config leaf of a port of linecard 0.
func leaf(port int, name string) string {
	return fmt.Sprintf("/interfaces/interface[name=eth0/%d]/config/%s", port, name)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantStatus(t testing.TB, err error, code codes.Code, parts ...string) {
	t.Helper()
	if status.Code(err) != code {
		t.Errorf("got %v, want %v", err, code)
		return
	}
	wantText(t, status.Convert(err).Message(), parts...)
}

func wantText(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in: %.500s", part, text)
		}
	}
}

// wantValue checks what Get gives at once; "" stands for no data.
func wantValue(t testing.TB, c *gatewaytest.Client, path, want string) {
	t.Helper()
	if got := valueOf(t, c, path); got != want {
		t.Errorf("%s is %.200s, want %.200s", path, got, want)
	}
}

func valueOf(t testing.TB, c *gatewaytest.Client, path string) string {
	t.Helper()
	value, err := c.Get(path)
	if status.Code(err) != codes.NotFound {
		must(t, err)
	}
	return value
}

// untilSync reads a subscription's first values.
func untilSync(stream gnmi.GNMI_SubscribeClient) (seen []*gnmi.Notification, err error) {
	for {
		reply, err := stream.Recv()
		if err != nil || reply.GetSyncResponse() {
			return seen, err
		}
		seen = append(seen, reply.GetUpdate())
	}
}

// endOf reads a subscription until it ends, and returns why it did.
func endOf(stream gnmi.GNMI_SubscribeClient) error {
	for {
		if _, err := stream.Recv(); err != nil {
			return err
		}
	}
}

func writeFile(t testing.TB, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// opstate runs the command to its end, and returns all that it printed.
func opstate(t testing.TB, stdin string, args ...string) (output string, exit int) {
	t.Helper()
	binary := gatewaytest.Binary(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Stdin = strings.NewReader(stdin)
	out, err := cmd.CombinedOutput()
	if _, exited := errors.AsType[*exec.ExitError](err); !exited {
		must(t, err)
	}
	return string(out), cmd.ProcessState.ExitCode()
}

func mustRun(t testing.TB, stdin string, args ...string) string {
	t.Helper()
	out, exit := opstate(t, stdin, args...)
	if exit != 0 {
		t.Fatalf("opstate %q: exit %d: %s", args, exit, out)
	}
	return out
}

// wantRefusal checks that the command fails with one message that has the parts.
func wantRefusal(t testing.TB, args []string, parts ...string) {
	t.Helper()
	out, exit := opstate(t, "", args...)
	if exit <= 0 || strings.Count("\n"+out, "\nopstate: ") != 1 || strings.Count(out, "\n") > 3 {
		t.Errorf("opstate %q: exit %d, want a failure with one short message:\n%s", args, exit, out)
	}
	wantText(t, out, parts...)
}

// serveArgs are those of a gateway on a free port.
func serveArgs(data string, more ...string) []string {
	return append([]string{"serve", "--listen", gatewaytest.FreePort, "--data", data}, more...)
}

func httpGet(t testing.TB, addr, path string) (code int, body string) {
	t.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	reply, err := client.Get("http://" + addr + path)
	must(t, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	must(t, err)
	return reply.StatusCode, string(text)
}
