package gateway_test

import (
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/testing/certtest"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

const password = "open-sesame"

// usersFile has a writer, a reader, and one who may write target a and nothing else.
func usersFile(t testing.TB) string {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	must(t, err)
	return writeFile(t, t.TempDir(), "users.yaml", `users:
  writer: {role: write, password-hash: &hash "`+string(hash)+`"}
  reader: {role: read, password-hash: *hash}
  only-a: {targets: {a: write}, password-hash: *hash}`)
}

func as(c *gatewaytest.Client, user string) *gatewaytest.Client {
	return c.With("username="+user, "password="+password)
}

// call sends one request to any method, and returns the error in place of its first reply.
func call(c *gatewaytest.Client, method string, req proto.Message) error {
	stream, err := c.Conn.NewStream(c.Context(), &grpc.StreamDesc{ServerStreams: true}, method)
	if err != nil {
		return err
	}
	if err := stream.SendMsg(req); err != nil && err != io.EOF { //nolint:errorlint // SendMsg returns it bare
		return err
	}
	return stream.RecvMsg(new(emptypb.Empty))
}

func TestEveryRPCIsChecked(t *testing.T) {
	g := gatewaytest.Start(t, gateway.Config{Users: usersFile(t), Fleet: gatewaytest.Simulators("a", "b")})
	b, root := &gnmi.Path{Target: "b"}, []*gnmi.Path{{}}
	setA, setB := g.On("a").Updates(hostname, `"x"`), g.On("b").Updates(hostname, `"x"`)
	rpcs := map[string]struct {
		needs access.Role // on b
		req   proto.Message
	}{
		"Capabilities": {access.None, &gnmi.CapabilityRequest{}},
		"Get":          {access.Read, &gnmi.GetRequest{Prefix: b, Path: root}},
		"Set":          {access.Write, setB},
		"Subscribe": {access.Read, &gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{
			Subscribe: &gnmi.SubscriptionList{Prefix: b, Subscription: []*gnmi.Subscription{{Path: root[0]}}},
		}}},
		"Diff":     {access.Read, &opstatev1.DiffRequest{Target: "b", Source: "running", Destination: "applied"}},
		"Commit":   {access.Write, &opstatev1.CommitRequest{Target: "b"}},
		"Discard":  {access.Write, &opstatev1.DiscardRequest{Target: "b"}},
		"Copy":     {access.Write, &opstatev1.CopyRequest{Target: "b", Source: "running", Destination: "startup"}},
		"Revert":   {access.Write, &opstatev1.RevertRequest{Target: "b", SyncId: "none"}},
		"Transact": {access.Write, &opstatev1.TransactRequest{Requests: []*gnmi.SetRequest{setA, setB}}},
		"Targets":  {access.None, &opstatev1.TargetsRequest{}},
		"Purge":    {access.Write, &opstatev1.PurgeRequest{Target: "b"}},
		"Backup":   {access.Write, &opstatev1.BackupRequest{}},
	}
	var methods []string
	for _, service := range []*grpc.ServiceDesc{&gnmi.GNMI_ServiceDesc, &opstatev1.Opstate_ServiceDesc} {
		for _, m := range service.Methods {
			methods = append(methods, "/"+service.ServiceName+"/"+m.MethodName)
		}
		for _, s := range service.Streams {
			methods = append(methods, "/"+service.ServiceName+"/"+s.StreamName)
		}
	}
	for _, method := range methods {
		rpc, ok := rpcs[filepath.Base(method)]
		if !ok {
			t.Fatalf("%s has no case here", method)
		}
		for _, stranger := range []*gatewaytest.Client{g.Client, g.With("username=writer")} {
			wantStatus(t, call(stranger, method, rpc.req), codes.Unauthenticated)
		}
		for user, denied := range map[string]bool{"writer": false, "reader": rpc.needs == access.Write, "only-a": rpc.needs != access.None} {
			if err := call(as(g.Client, user), method, rpc.req); (status.Code(err) == codes.PermissionDenied) != denied || status.Code(err) == codes.Unauthenticated {
				t.Errorf("%s as %s: %v; want denied: %v", method, user, err, denied)
			}
		}
	}

	reader := as(g.Client, "reader").On("a")
	for _, origin := range []string{"sim-hardware:", "candidate:", "ephemeral:"} {
		wantStatus(t, reader.Set(origin+hostname, `"y"`), codes.PermissionDenied)
	}
	wantStatus(t, reader.Set("sim:/reachable", "false"), codes.PermissionDenied)
	wantStatus(t, reader.With("opstate-dry-run=true").Set(hostname, `"y"`), codes.PermissionDenied)
	g.Log.Await(`user=reader`)

	health, err := grpc_health_v1.NewHealthClient(g.Conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{})
	if health.GetStatus() != grpc_health_v1.HealthCheckResponse_SERVING {
		t.Errorf("health, without a password: %v, %v", health, err)
	}
}

func TestAWildcardShowsNoForbiddenTarget(t *testing.T) {
	g := gatewaytest.Start(t, gateway.Config{Users: usersFile(t), Fleet: gatewaytest.Simulators("a", "b")})
	writer, limited := as(g.Client, "writer"), as(g.Client, "only-a")
	writer.On("a").MustSet(hostname, `"open"`)
	writer.On("b").MustSet(hostname, `"closed"`)

	wantValue(t, writer.On("*"), hostname, "\"open\"\n\"closed\"")
	wantValue(t, limited.On("*"), hostname, `"open"`)
	seen, err := untilSync(limited.On("*").Subscribe(hostname))
	if err != nil || len(seen) != 1 || seen[0].Prefix.Target != "a" {
		t.Errorf("Subscribe to * gave %v, %v", seen, err)
	}
	list, err := g.Opstate.Targets(limited.Context(), &opstatev1.TargetsRequest{})
	if err != nil || len(list.Targets) != 1 {
		t.Errorf("Targets gave %v, %v", list, err)
	}

	_, err = g.Opstate.Transact(limited.Context(), &opstatev1.TransactRequest{
		Requests: []*gnmi.SetRequest{g.On("a").Updates(hostname, `"x"`), g.On("b").Updates(hostname, `"x"`)},
	})
	wantStatus(t, err, codes.PermissionDenied, `"b"`)
	wantValue(t, writer.On("a"), hostname, `"open"`)
}

func TestClientCertificatesNameTheUser(t *testing.T) {
	ca := certtest.New(t)
	cert, key := ca.Issue("gateway")
	g := gatewaytest.Start(t, gateway.Config{Users: usersFile(t), TLS: gateway.TLS{Cert: cert, Key: key, CA: ca.File}})
	dial := func(issuer *certtest.CA, name string) *gatewaytest.Client {
		files := access.TLSFiles{CA: ca.File}
		if issuer != nil {
			files.Cert, files.Key = issuer.Issue(name)
		}
		config, err := files.Client()
		must(t, err)
		return gatewaytest.Dial(t, g.Addrs().GNMI, grpc.WithTransportCredentials(credentials.NewTLS(config)))
	}

	writer := dial(ca, "writer")
	writer.With("opstate-sync-id=signed").MustSet(hostname, `"x"`)
	wantValue(t, writer, "opstate:/transactions/transaction[sync-id=signed]/username", `"writer"`)
	wantStatus(t, dial(ca, "reader").Set(hostname, `"y"`), codes.PermissionDenied)
	wantStatus(t, dial(ca, "reader").With("username=writer").Set(hostname, `"y"`), codes.Unauthenticated)
	wantStatus(t, dial(ca, "nobody").Set(hostname, `"y"`), codes.Unauthenticated)
	for _, c := range []*gatewaytest.Client{g.Client, dial(nil, ""), dial(certtest.New(t), "writer")} {
		wantStatus(t, as(c, "writer").Set(hostname, `"y"`), codes.Unavailable)
	}
}

func TestUserCommandsReachARunningGateway(t *testing.T) {
	users := filepath.Join(t.TempDir(), "users.yaml")
	mustRun(t, password+"\r\n", "user", "add", "ann", "--users", users, "--role", "read")
	p := gatewaytest.Serve(t, "--users", users)
	ann := as(p.Client, "ann")
	wantStatus(t, ann.Set(hostname, `"x"`), codes.PermissionDenied)

	mustRun(t, password, "user", "add", "ann", "--users", users, "--role", "read", "--target", "sim1=write")
	ann.MustSet(hostname, `"x"`)
	wantText(t, mustRun(t, "", "user", "list", "--users", users), "ann", `read, write on "sim1"`)

	mustRun(t, "", "user", "remove", "ann", "--users", users)
	wantStatus(t, ann.Set(hostname, `"y"`), codes.Unauthenticated)
	wantRefusal(t, []string{"user", "remove", "ann", "--users", users}, `no user "ann"`)
	wantRefusal(t, []string{"user", "add", "ann", "--users", users}, "the password is empty")
	wantRefusal(t, []string{"user", "add", "ann", "--users", users, "--role", "admin"}, "not a role")
}

func TestSecretsStayOutOfLogsAndErrors(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir, "vault.yang", `module vault {
		namespace "urn:vault"; prefix v;
		typedef routing-password { type string { length 1..20; } }
		container vault { leaf key { type routing-password; } leaf pin { type string { length 1..20; } } }
	}`)
	p := gatewaytest.Serve(t, "--yang", dir, "--write-only", "/vault/pin", "--users", usersFile(t), "--log-level", "debug")
	writer, reader := as(p.Client, "writer"), as(p.Client, "reader")
	var said []string
	refused := func(err error) {
		t.Helper()
		if err == nil {
			t.Fatal("no error")
		}
		said = append(said, err.Error())
	}

	refused(p.With("username=writer", "password=sesame-seed").Set("/vault/key", `"x"`))
	refused(p.With("username="+password, "password=writer").Set("/vault/key", `"x"`))
	writer.MustSet("/vault", `{"key": "sesame-1", "pin": "sesame-2"}`)
	writer.MustSet("sim:/rules/rule[name=no]", `{"path": "/vault", "action": "fail", "reason": "sealed"}`)
	for _, path := range []string{"/vault/key", "/vault/pin"} {
		refused(writer.Set(path, `"sesame-that-is-far-too-long"`))
		refused(writer.Set(path, `"sesame-3"`))
		refused(writer.With("opstate-error-option=continue-on-error").Set(path, `"sesame-4"`))
	}
	said = append(said, valueOf(t, writer, "opstate:/"))
	for _, origin := range []string{"", "running:", "applied:", "candidate:", "operational:", "all-cfg:", "diff-cfg-only:", "sim-hardware:"} {
		said = append(said, valueOf(t, reader, origin+"/vault"))
	}
	wantValue(t, writer, "running:/vault/key", `"sesame-4"`)

	p.Stop()
	wantText(t, p.Log.String(), "authentication failed", "finished call")
	for _, text := range append(said, strings.Split(p.Log.String(), "\n")...) {
		if strings.Contains(text, "sesame") {
			t.Errorf("a secret is in: %s", text)
		}
	}
}
