package gnmi_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/gnmitest"
)

const (
	vendorPort = "/interfaces/interface[name=eth0]"
	withPort   = `{"interfaces":{"interface":[{"name":"eth0","config":{"mtu":1500}}]}}`
)

var ietfAndProto = []pb.Encoding{pb.Encoding_JSON_IETF, pb.Encoding_PROTO}

// vendors has, for each profile, a device with the habits that its vendor documents.
var vendors = map[string]gnmitest.Quirks{
	"generic": {},
	"srlinux": {NoMirrors: true, StateHasConfig: true, Models: []string{"srl_nokia-interfaces"}, Demands: gnmitest.Demands{CallsPerMinute: 60}},
	"sros":    {Encodings: ietfAndProto, Models: []string{"nokia-conf"}, Demands: gnmitest.Demands{JSONValues: true}},
	"eos":     {OmitsDefaults: true, ShowsUnset: true, Models: []string{"arista-intf-augments"}},
	"iosxr": {Encodings: ietfAndProto, NoOnChange: true, Models: []string{"Cisco-IOS-XR-ifmgr-cfg"}, Demands: gnmitest.Demands{
		ModuleName: true, NoRoot: true, JSONValues: true, GetEncodings: ietfAndProto[:1], StreamEncodings: ietfAndProto[1:],
	}},
	"iosxe": {Encodings: ietfAndProto[:1], NoOnChange: true, Models: []string{"Cisco-IOS-XE-native"}, Demands: gnmitest.Demands{Origin: "rfc7951", ModuleName: true, JSONValues: true}},
	"nxos": {Encodings: []pb.Encoding{pb.Encoding_JSON, pb.Encoding_PROTO}, Models: []string{"Cisco-NX-OS-device"}, Demands: gnmitest.Demands{
		Origin: "openconfig", JSONValues: true, ConcurrentCalls: 8, GetEncodings: []pb.Encoding{pb.Encoding_JSON}, StreamEncodings: ietfAndProto[1:],
	}},
	"junos": {
		Encodings: ietfAndProto[:1], GetsOnlyConfig: true, StreamsOnlyState: true, NoChangeOf: []string{"/interfaces/interface/state/counters"}, Models: []string{"junos-conf-root"},
		Demands: gnmitest.Demands{Origin: "openconfig", StreamEncodings: ietfAndProto[1:], SilentOnEncoding: true},
	},
	"sonic": {NoGetTypes: true, Models: []string{"sonic-port"}, Demands: gnmitest.Demands{Origin: "openconfig", Wrapped: true}},
}

func configFor(t *testing.T, address, keys string) string {
	file := filepath.Join(t.TempDir(), "opstate.yaml")
	text := fmt.Sprintf("yang: [%s]\ntargets:\n  box:\n    driver: gnmi\n    address: %q\n    insecure: true\n%s\n", gnmitest.ModelDir(t), address, keys)
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return file
}

func command(t *testing.T, args ...string) (output string, succeeded bool) {
	out, err := exec.CommandContext(t.Context(), gatewaytest.Binary(t), args...).CombinedOutput()
	return string(out), err == nil
}

// mainJob makes a change, a removal and a revert, and has the device count and drift.
func mainJob(t *testing.T, box *gnmitest.Device, keys string) {
	box.Observe(vendorPort+"/state/counters/in-octets", "1")
	p := gatewaytest.Serve(t, "--config", configFor(t, box.Address, keys))
	p.Await("opstate:/summary/reachable", "true")
	for _, args := range [][]string{
		{"set", "--update", vendorPort + "/config/description=up", "--update", vendorPort + "/config/enabled=true"},
		{"set", "--sync-id", "jumbo", "--update", vendorPort + "/config/mtu=9000", "--update", `/vlan[id=7]={"name":"seven"}`},
		{"set", "--delete", vendorPort + "/config/description"},
		{"revert", "jumbo"},
	} {
		if out, _ := command(t, append(args, "--address", p.Addrs.GNMI)...); !strings.HasPrefix(out, "ok") {
			t.Fatalf("%q: %s", args, out)
		}
	}
	if got, want := box.Config("/"), `{"interfaces":{"interface":[{"name":"eth0","config":{"name":"eth0","mtu":1500,"enabled":true}}]}}`; got != want {
		t.Errorf("the device has %s", got)
	}
	p.Await("derived:"+vendorPort+"/state/counters/in-octets", `"1"`)
	box.Write(vendorPort+"/config/enabled", "false")
	p.Await("opstate:/summary/failed", "1")
	if _, throttled := box.Calls(); throttled > 0 {
		t.Errorf("%d calls were too many", throttled)
	}
}

func TestEachProfileSuitsItsVendorsHabits(t *testing.T) {
	listed, _ := command(t, "profiles")
	if n := strings.Count(listed, "\n# "); n != len(vendors) {
		t.Errorf("there are %d profiles, and %d devices:\n%s", n, len(vendors), listed)
	}
	for name, habits := range vendors {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			mainJob(t, gnmitest.Start(t, withPort, habits), "    profile: "+name)
		})
	}
}

func TestATargetsOwnKeysWinOverItsProfile(t *testing.T) {
	box := gnmitest.Start(t, withPort, gnmitest.Quirks{Demands: gnmitest.Demands{Origin: "device", TypedLeaves: true}})
	mainJob(t, box, "    origin: device\n    profile: nxos\n    set-encoding: typed")
}

func TestWhatTheProbeSaysToPasteWorks(t *testing.T) {
	for name, habits := range vendors {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			box := gnmitest.Start(t, withPort, habits)
			out, succeeded := command(t, "probe", "box", "--config", configFor(t, box.Address, "    timeout: 1s"))
			_, keys, _ := strings.Cut(out, "Paste under targets.box:\n")
			keys, _, _ = strings.Cut(keys, "No Set")
			if !succeeded || len(box.Sets()) > 0 || (name != "generic" && !strings.Contains(keys, "profile: "+name)) {
				t.Fatalf("the device had %v, and the probe says:\n%s", box.Sets(), out)
			}
			// Without the profile, since that alone would do.
			keys = strings.Replace(keys, "profile: "+name, "unset-as: [0]", 1)
			mainJob(t, gnmitest.Start(t, withPort, habits), keys)
		})
	}
}

func TestAWrongPasswordLocksNoAccount(t *testing.T) {
	var rejected atomic.Int32
	var isMended atomic.Bool
	box := gnmitest.Start(t, withPort, gnmitest.Quirks{}, grpc.UnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		if md, _ := metadata.FromIncomingContext(ctx); md["password"][0] != "right" && !isMended.Load() {
			rejected.Add(1)
			return nil, status.Error(codes.Unauthenticated, "no")
		}
		return next(ctx, req)
	}))
	secret := filepath.Join(t.TempDir(), "secret")
	write := func(password string) {
		if err := os.WriteFile(secret, []byte(password), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("wrong")
	config := configFor(t, box.Address, "    username: admin\n    password-file: "+secret)
	if out, succeeded := command(t, "probe", "box", "--config", config); succeeded || !strings.Contains(out, "refuses the username or the password") || rejected.Swap(0) != 1 {
		t.Errorf("the probe says: %s", out)
	}
	for way, mend := range map[string]func(*gatewaytest.Process){
		"another password": func(*gatewaytest.Process) { write("right") },
		"SIGHUP": func(p *gatewaytest.Process) {
			isMended.Store(true)
			p.Signal(syscall.SIGHUP)
		},
	} {
		write("wrong")
		isMended.Store(false)
		rejected.Store(0)
		p := gatewaytest.Serve(t, "--config", config)
		awaitStatus(t, p, "not to lock the account")
		if n := rejected.Load(); n != 3 {
			t.Errorf("%s: %d logins were rejected", way, n)
		}
		mend(p)
		p.Await("opstate:/summary/reachable", "true")
		p.Stop()
	}
}

// awaitStatus follows the reason why the target is down until it has some words, and checks that status shows them.
func awaitStatus(t *testing.T, p *gatewaytest.Process, words string) {
	t.Helper()
	for stream := p.Subscribe("opstate:/summary/reason"); ; {
		reply, err := stream.Recv()
		if err != nil {
			t.Fatalf("no %q: %v", words, err)
		}
		if strings.Contains(reply.String(), words) {
			break
		}
	}
	if out, _ := command(t, "status", "--address", p.Addrs.GNMI); !strings.Contains(out, words) || !strings.Contains(out, "(since ") {
		t.Errorf("status says: %s", out)
	}
}

func TestProbeAndStatusGiveOneCauseForAClosedPort(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	listener.Close()
	config := configFor(t, listener.Addr().String(), "")
	if out, succeeded := command(t, "probe", "box", "--config", config); succeeded || !strings.Contains(out, "the port is closed") {
		t.Errorf("the probe says: %s", out)
	}
	awaitStatus(t, gatewaytest.Serve(t, "--config", config), "the port is closed")
}
