package rpc_test

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
	"github.com/opstate/opstate/internal/testing/scenario"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	opstatev1 "github.com/opstate/opstate/proto/opstate/v1"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantCode(t *testing.T, err error, want codes.Code, text string) {
	t.Helper()
	if status.Code(err) != want || !strings.Contains(status.Convert(err).Message(), text) {
		t.Errorf("got %v, want %v with %q", err, want, text)
	}
}

func TestCapabilitiesListModelsEncodingsAndTheVersion(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, config(t, "a=shop b=shop c=lab"))
	reply, err := g.GNMI.Capabilities(t.Context(), &gnmi.CapabilityRequest{})
	must(t, err)
	var models []string
	for _, m := range reply.GetSupportedModels() {
		models = append(models, m.GetName())
	}
	if !slices.Equal(models, []string{"lab", "openconfig-extensions", "opstate", "shop", "shop-annex"}) {
		t.Fatalf("the models are %q", models)
	}
	lab, shop := reply.GetSupportedModels()[0], reply.GetSupportedModels()[3]
	got := fmt.Sprintln(reply.GetGNMIVersion(), reply.GetSupportedEncodings(), shop.GetOrganization(), shop.GetVersion(), lab.GetVersion())
	if want := "0.10.0 [JSON JSON_IETF PROTO] opstate tests 2026-01-02 1.2.3\n"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	depth := &gnmi_ext.Extension{Ext: &gnmi_ext.Extension_Depth{Depth: &gnmi_ext.Depth{}}}
	_, err = g.GNMI.Capabilities(t.Context(), &gnmi.CapabilityRequest{Extension: []*gnmi_ext.Extension{depth}})
	wantCode(t, err, codes.InvalidArgument, "depth")
}

func TestAWellKnownExtensionOfTheFutureIsUnimplemented(t *testing.T) {
	t.Parallel()
	g, extension := gatewaytest.Start(t, gateway.Config{}), &gnmi_ext.Extension{}
	extension.ProtoReflect().SetUnknown(protowire.AppendBytes(protowire.AppendTag(nil, 99, protowire.BytesType), nil))
	_, err := g.GNMI.Set(t.Context(), &gnmi.SetRequest{Extension: []*gnmi_ext.Extension{extension}})
	wantCode(t, err, codes.Unimplemented, "extension")
}

func TestRequestsMayBeCompressed(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, gateway.Config{})
	c := gatewaytest.Dial(t, g.Addrs().GNMI, grpc.WithDefaultCallOptions(grpc.UseCompressor("gzip")))
	c.MustSet("/system/config/hostname", `"a"`)
	c.Await("/system/state/hostname", `"a"`)
}

func TestTheConfigOfTheRootCanBeSentBackAsAReplace(t *testing.T) {
	for model, setup := range map[string][]string{
		"chassis":    {"/interfaces/interface[name=eth0/0]/config/mtu", "9000"},
		"cases":      {"/t", `{"ssh":{},"link":{"address":"a"},"kind":"t-aug:tunnel","limits":["off",5]}`},
		"openconfig": {"/interfaces/interface[name=eth0/0]/config", `{"type":"ethernetCsmacd"}`, "/system/config/hostname", `"a"`},
	} {
		t.Run(model, func(t *testing.T) {
			t.Parallel()
			g := gatewaytest.Start(t, config(t, "sim1="+model))
			g.MustSet(setup...)
			read := func() *gnmi.Update {
				reply, err := g.GNMI.Get(t.Context(), &gnmi.GetRequest{Type: gnmi.GetRequest_CONFIG, Encoding: gnmi.Encoding_JSON_IETF})
				must(t, err)
				return reply.GetNotification()[0].GetUpdate()[0]
			}
			before := read()
			_, err := g.GNMI.Set(t.Context(), &gnmi.SetRequest{Replace: []*gnmi.Update{before}})
			must(t, err)
			if after := read(); valueText(after.GetVal()) != valueText(before.GetVal()) {
				t.Errorf("it was\n%s\nand is\n%s", valueText(before.GetVal()), valueText(after.GetVal()))
			}
		})
	}
}

func TestNoGetSeesPartOfASet(t *testing.T) {
	t.Parallel()
	g := gatewaytest.Start(t, config(t, "sim1=shop"))
	g.MustSet("/shop/floor", "0", "ephemeral:/shop/annex/rent", "0")
	const last = "40"
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() {
		for i := 1; i <= 40; i++ {
			if err := g.Set("/shop/floor", fmt.Sprint(i), "ephemeral:/shop/annex/rent", fmt.Sprint(i)); err != nil {
				t.Error(err)
			}
		}
	})
	for floor := ""; floor != last && !t.Failed(); {
		both, err := g.Get("/shop/floor", "/shop/annex/rent")
		must(t, err)
		var rent string
		if floor, rent, _ = strings.Cut(both, "\n"); floor != rent {
			t.Fatalf("floor is %s and rent %s", floor, rent)
		}
	}
}

// alarmed is a device that has nothing but a list without keys.
type alarmed struct{}

func (alarmed) Set(context.Context, *gnmi.SetRequest) error { return nil }

func (alarmed) Get(context.Context, *gnmi.Path, gnmi.GetRequest_DataType) ([]*gnmi.Notification, error) {
	val := gnmiwire.JSON([]byte(`{"alarm":[{"text":"hot","level":2},{"text":"hot"}]}`), gnmi.Encoding_JSON)
	return []*gnmi.Notification{{Update: []*gnmi.Update{{Path: gatewaytest.Path("/alarms"), Val: val}}}}, nil
}

func startAlarmed(t *testing.T) *script {
	t.Helper()
	c := config(t, "leaf1=lab")
	c.Fleet.Targets["leaf1"] = gateway.Target{Driver: alarmed{}, Models: c.Fleet.Targets["leaf1"].Models}
	return &script{t: t, gateway: gatewaytest.Start(t, c)}
}

func TestAListThatHasNoKeysIsOneArray(t *testing.T) {
	t.Parallel()
	const whole = `/alarms/alarm [{"lab:text":"hot","lab:level":2},{"lab:text":"hot"}]`
	scenario.Play(t, `
		await /alarms/alarm => `+whole+`
		get /alarms/alarm/* => `+whole+`
		with encoding: PROTO
		get /alarms => `+whole+`
		get /.../level => /alarms/alarm [{"lab:level":2}]`, startAlarmed(t).do)
}

func TestRelatedConfigIsFollowedBothWays(t *testing.T) {
	t.Parallel()
	scenario.Play(t, `
		await /alarms => ...
		set update candidate:/system/logging {} => ...
		header opstate-with-related=true
		get candidate:/system/logging => ~ candidate:/alarms {"lab:alarm":
		header opstate-sync-behavior=async
		set update /system/logging {} => ...
		header opstate-with-related=true
		get /alarms => ~ /system/logging {}`, startAlarmed(t).do)
}

func TestLimitsAreNamed(t *testing.T) {
	t.Parallel()
	c := config(t, "sim1=shop")
	c.Limits = gateway.Limits{Depth: 4, Paths: 2}
	g := gatewaytest.Start(t, c)
	_, tooMany := g.Get("/", "/", "/")
	_, tooLong := g.Get("/a/b/c/d/e")
	_, tooWild := g.GNMI.Set(t.Context(), &gnmi.SetRequest{Delete: []*gnmi.Path{gatewaytest.Path("/shop/*")}})
	for _, err := range []error{tooMany, tooLong, tooWild, g.Set("/a/b/c/d/e", "1"), g.Set("/shop/notes", "[[[[[1]]]]]")} {
		if code := status.Code(err); code != codes.InvalidArgument && code != codes.ResourceExhausted || !strings.Contains(err.Error(), "limit") {
			t.Errorf("got %v, want a limit named", err)
		}
	}
	g.MustSet("/shop/notes", "[[[[1]]]]")
}

func TestEveryTargetOfEveryCallIsChecked(t *testing.T) {
	t.Parallel()
	c := config(t, "mine=lab seen=lab hidden=shop")
	c.Users = filepath.Join(t.TempDir(), "users.yaml")
	hash, err := bcrypt.GenerateFromPassword([]byte("open sesame"), bcrypt.MinCost)
	must(t, err)
	must(t, access.PutUser(c.Users, access.User{Name: "root", PasswordHash: string(hash), Role: access.Write}))
	must(t, access.PutUser(c.Users, access.User{
		Name: "ann", PasswordHash: string(hash), Role: access.None, Targets: map[string]access.Role{"mine": access.Write, "seen": access.Read},
	}))
	g := gatewaytest.Start(t, c)
	root, ann := g.With("username=root", "password=open sesame"), g.With("username=ann", "password=open sesame")
	root.On("seen").MustSet("/system/password", `"theirs"`)
	ann.On("mine").MustSet("/system/password", `"hers"`)

	_, err = g.With("username=ann", "password=guess").On("mine").Get("/")
	wantCode(t, err, codes.Unauthenticated, "")
	failure := func(_ any, err error) error { return err }
	ctx, seen := ann.Context(), ann.On("seen")
	for name, err := range map[string]error{
		"get":       failure(ann.On("hidden").Get("/")),
		"diff":      failure(g.Opstate.Diff(ctx, &opstatev1.DiffRequest{Target: "hidden", Source: "running", Destination: "applied"})),
		"set":       seen.Set("/system/hostname", `"a"`),
		"candidate": seen.Set("candidate:/system/hostname", `"a"`),
		"steer":     seen.Set("sim:/reachable", "false"),
		"dry run":   seen.With("opstate-dry-run=true").Set("/system/hostname", `"a"`),
		"commit":    failure(g.Opstate.Commit(ctx, &opstatev1.CommitRequest{Target: "seen"})),
		"discard":   failure(g.Opstate.Discard(ctx, &opstatev1.DiscardRequest{Target: "seen"})),
		"copy":      failure(g.Opstate.Copy(ctx, &opstatev1.CopyRequest{Target: "seen", Source: "running", Destination: "startup"})),
		"revert":    failure(g.Opstate.Revert(ctx, &opstatev1.RevertRequest{Target: "seen", SyncId: "a"})),
		"transact":  failure(g.Opstate.Transact(ctx, &opstatev1.TransactRequest{Requests: []*gnmi.SetRequest{ann.On("mine").Updates(), seen.Updates()}})),
	} {
		if status.Code(err) != codes.PermissionDenied {
			t.Errorf("%s: got %v", name, err)
		}
	}

	all, err := ann.On("*").Get("/", "running:/", "operational:/", "all-cfg:/", "sim-hardware:/", "opstate:/")
	if err != nil || !strings.Contains(all, "hers") || strings.Contains(all, "theirs") {
		t.Errorf("she should see her secret alone, and gets %v, %s", err, all)
	}
	targets, err := g.Opstate.Targets(ctx, &opstatev1.TargetsRequest{})
	must(t, err)
	models, err := g.GNMI.Capabilities(ctx, &gnmi.CapabilityRequest{})
	must(t, err)
	if listed := messageText(targets) + messageText(models); !strings.Contains(listed, "seen") || strings.Contains(listed, "hidden") || strings.Contains(listed, "shop") {
		t.Errorf("she is shown %s", listed)
	}
}

func TestWhatAnAbsentDeviceSaidKeepsItsTime(t *testing.T) {
	g := gatewaytest.Start(t, gateway.Config{})
	g.MustSet("/system/config/hostname", `"edge"`)
	g.MustSet("sim:/reachable", "false")
	lost := time.Now().UnixNano()
	reply, err := g.GNMI.Get(t.Context(), &gnmi.GetRequest{Path: []*gnmi.Path{
		gatewaytest.Path("applied:/system"), gatewaytest.Path("/system/state"), gatewaytest.Path("intended:/system"),
	}})
	if err != nil {
		t.Fatal(err)
	}
	for i, wantOld := range []bool{true, true, false} {
		if n := reply.GetNotification()[i]; n.GetTimestamp() < lost != wantOld {
			t.Errorf("the link was lost at %d, and the reply is %v", lost, n)
		}
	}
}
