package gateway_test

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding/gzip"
	reflection "google.golang.org/grpc/reflection/grpc_reflection_v1"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/translate"
)

func TestReflectionAndGzip(t *testing.T) {
	g := gatewaytest.Start(t, gateway.Config{})
	_, err := g.GNMI.Capabilities(t.Context(), &gnmi.CapabilityRequest{}, grpc.UseCompressor(gzip.Name))
	must(t, err)

	stream, err := reflection.NewServerReflectionClient(g.Conn).ServerReflectionInfo(t.Context())
	must(t, err)
	for _, service := range []string{"gnmi.gNMI", "opstate.v1.Opstate"} {
		must(t, stream.Send(&reflection.ServerReflectionRequest{
			MessageRequest: &reflection.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: service},
		}))
		if reply, err := stream.Recv(); len(reply.GetFileDescriptorResponse().GetFileDescriptorProto()) < 2 {
			t.Errorf("%s and its imports: %v, %v", service, reply, err)
		}
	}
}

func TestAFailedStartIsOneClearMessage(t *testing.T) {
	running, dir := gatewaytest.Start(t, gateway.Config{}), t.TempDir()
	missing := filepath.Join(dir, "missing")
	broken := writeFile(t, dir, "yang/broken.yang", "module broken {\n namespace urn:b; prefix b;\n leaf x { type nonesuch; }\n}")
	config := func(text string) string { return writeFile(t, t.TempDir(), "opstate.yaml", text) }
	for name, c := range map[string]struct{ args, want []string }{
		"port in use":     {[]string{"--listen", running.Addrs().GNMI}, []string{running.Addrs().GNMI, "in use", "--listen"}},
		"store in use":    {[]string{"--data", running.Config.Data}, []string{running.Config.Data, "another process"}},
		"no port":         {[]string{"--listen", "localhost"}, []string{"HOST:PORT"}},
		"missing folder":  {[]string{"--yang", missing}, []string{missing}},
		"YANG error":      {[]string{"--yang", filepath.Dir(broken)}, []string{"broken.yang:3", "nonesuch"}},
		"module alone":    {[]string{"--module", "m"}, []string{"--yang"}},
		"missing users":   {[]string{"--users", missing}, []string{missing, "opstate user add"}},
		"missing config":  {[]string{"--config", missing}, []string{missing}},
		"half of TLS":     {[]string{"--tls-cert", missing}, []string{"--tls-key"}},
		"pprof alone":     {[]string{"--pprof"}, []string{"--metrics"}},
		"unknown default": {[]string{"--default-target", "x"}, []string{`"x"`}},
		"bad ignore":      {[]string{"--ignore", "/a[b"}, []string{"sim1", "ignore", "a[b"}},
		"bad write-only":  {[]string{"--write-only", "/nonesuch"}, []string{"sim1", "write-only", "nonesuch"}},
		"wildcard name":   {[]string{"--config", config(`targets: {"*": {driver: sim}}`)}, []string{`"*"`}},
		"unknown key":     {[]string{"--config", config("\nlisen: x")}, []string{"opstate.yaml: line 2", "lisen"}},
	} {
		t.Run(name, func(t *testing.T) { wantRefusal(t, serveArgs(t.TempDir(), c.args...), c.want...) })
	}
}

func TestSIGTERMEndsStreamsAndKeepsChanges(t *testing.T) {
	p := gatewaytest.Serve(t)
	stream := p.Subscribe("/")
	_, err := untilSync(stream)
	must(t, err)
	silent, err := net.Dial("tcp", p.Addrs.GNMI) // never begins its handshake
	must(t, err)
	defer silent.Close()

	p.MustSet("sim:/rules/rule[name=stuck]", `{"path": "/system", "action": "hold"}`)
	unanswered := make(chan error)
	go func() { unanswered <- p.With("opstate-sync-id=cut-off").Set(hostname, `"kept"`) }()
	p.Await("running:"+hostname, `"kept"`)

	if exit := p.Stop(); exit != 0 {
		t.Errorf("exit status %d", exit)
	}
	wantStatus(t, endOf(stream), codes.Unavailable)
	wantStatus(t, <-unanswered, codes.Unavailable)
	p = p.Restart()
	p.Await(translate.PathString(translate.SyncCompletePath("cut-off"))+"/result", `"ok"`)
	wantValue(t, p.Client, "applied:"+hostname, `"kept"`)
}

func TestSIGHUPReloadsTheTargets(t *testing.T) {
	dir := t.TempDir()
	const kept = "targets:\n  kept: {driver: sim}\n  away: {driver: gnmi, address: '127.0.0.1:1', tls: {ca: missing.pem}}\n"
	file := writeFile(t, dir, "opstate.yaml", kept+"  gone: {driver: sim}\n")
	p := gatewaytest.Serve(t, "--config", file)
	reload := func(text, logged string) {
		t.Helper()
		must(t, os.WriteFile(file, []byte(text), 0o600))
		p.Signal(syscall.SIGHUP)
		p.Log.Await(logged)
	}
	wantText(t, valueOf(t, p.On("away"), "opstate:/summary/reachable"), "false")
	p.On("gone").MustSet(hostname, `"stored"`)
	p.On("kept").MustSet("sim:/apply-delay-ms", "1") // lost if the target were started again
	keptStream, goneStream := p.On("kept").Subscribe("running:"+hostname), p.On("gone").Subscribe("/")
	for _, stream := range []gnmi.GNMI_SubscribeClient{keptStream, goneStream} {
		_, err := untilSync(stream)
		must(t, err)
	}

	reload(kept+"  new: {driver: sim}\ndefault-target: new\n", "started=1 stopped=1")
	wantStatus(t, endOf(goneStream), codes.Unavailable)
	wantStatus(t, p.On("gone").Set(hostname, `"x"`), codes.NotFound)
	p.MustSet(hostname, `"by-default"`)

	reload("targets:\n  kept: {drivr: sim}\n", "line 2: unknown key")
	reload("", "no longer has the key targets")
	reload("targets:\n  other: {driver: sim, yang: nowhere}\n", "nowhere")
	wantValue(t, p.On("new"), hostname, `"by-default"`)

	reload(kept+"  gone: {driver: sim}\n  new: {driver: sim}\n", "started=1 stopped=0")
	p.On("gone").Await("applied:"+hostname, `"stored"`)
	wantRefusal(t, []string{"purge", "gone", "--address", p.Addrs.GNMI}, "gone")
	reload(kept, "started=0 stopped=2")
	mustRun(t, "", "purge", "gone", "--address", p.Addrs.GNMI)
	reload(kept+"  gone: {driver: sim}\n  new: {driver: sim}\n", "started=2 stopped=0")
	wantValue(t, p.On("gone"), "running:"+hostname, "")
	wantValue(t, p.On("new"), "running:"+hostname, `"by-default"`)

	wantValue(t, p.On("kept"), "sim:/apply-delay-ms", "1")
	p.On("kept").MustSet(hostname, `"still"`)
	reply, err := keptStream.Recv()
	must(t, err)
	wantText(t, reply.String(), "still")
}

func TestBootFromStartup(t *testing.T) {
	p := gatewaytest.Serve(t)
	p.MustSet(hostname, `"saved"`)
	mustRun(t, "", "copy", "running", "startup", "--address", p.Addrs.GNMI)
	p.MustSet(hostname, `"unsaved"`)
	p.Restart("--boot", "startup").Await("applied:"+hostname, `"saved"`)
}

func TestAPathToIgnoreThatTheModelLacksIsAWarning(t *testing.T) {
	if line := gatewaytest.Serve(t, "--ignore", "/system/aaa").Log.Await("path to ignore"); !strings.Contains(line, "aaa") {
		t.Errorf("the warning does not name the path: %s", line)
	}
}
