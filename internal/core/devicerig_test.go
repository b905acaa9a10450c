package core_test

import (
	"cmp"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/device/adapter"
	"github.com/opstate/opstate/internal/testing/gnmitest"
	"github.com/opstate/opstate/internal/testing/scenario"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/internal/yang/schema"
	"github.com/opstate/opstate/internal/yang/tree"
	gnmidriver "github.com/opstate/opstate/southbound/gnmi"
	"github.com/opstate/opstate/translate"
)

// onDevices plays a script once for each kind of device, in fake time, through the real
// adapter and gNMI driver. A kind is some words of quirks. The device begins with eth0.mtu=1500.
//
// The gateway connects at the first command that is for it. These commands are added to those of TestScenarios:
//
//	device QUIRK…    the device has these, beside those of its kind
//	console EDIT…    someone else edits the device
//	stream PATH=JSON the device streams that, true or not
//	observe PATH=JSON the device has that derived state
//	subscribe PATH   the target's subscribe setting
//	keys KEY=VALUE   its sample, unset-as or applied-from
//	stored PATH      what the device really has
//	sets, gets       the requests that it has had since the last such command
//	await STATUS PATH lets time pass until the leaf has that status
//	took             how long the last command took, in whole seconds
func onDevices(t *testing.T, kinds []string, script string) {
	t.Helper()
	for _, kind := range kinds {
		t.Run(kind, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := &devicePlayer{player: player{rig: newRig(t, t.TempDir())}, kind: strings.Fields(kind)}
				p.box = gnmitest.StartInMemory(t, gnmitest.VendorModel(), "{}", gnmitest.Quirks{})
				p.box.Write(expand("eth0.mtu"), "1500")
				p.become()
				p.useModel(gnmitest.Model())
				p.connect = p.newAdapter
				scenario.Play(t, script, p.step)
			})
		})
	}
}

func onDevice(t *testing.T, kind, script string) {
	t.Helper()
	onDevices(t, []string{kind}, script)
}

type quirks = gnmitest.Quirks

var quirksByName = map[string]func(*quirks){
	"perfect":               func(*quirks) {},
	"forgets":               func(q *quirks) { q.Forgets = true },
	"stalls":                func(q *quirks) { q.Stalls = true },
	"eth1-unplugged":        func(q *quirks) { q.Unplugged = []string{expand("eth1")} },
	"eth0-permanent":        func(q *quirks) { q.Permanent = []string{expand("eth0")} },
	"clamps":                func(q *quirks) { q.Alters = clampMTU },
	"hashes":                func(q *quirks) { q.Alters = hashPassword },
	"strict":                func(q *quirks) { q.Refuses = refuseBadValues },
	"rambles":               func(q *quirks) { q.Refuses = refuseAtLength },
	"weakens":               func(q *quirks) { q.Alters = shortenKey },
	"takes-part":            func(q *quirks) { q.TakesPart = true },
	"loses-reply":           func(q *quirks) { q.LosesReply = true },
	"no-mirrors":            func(q *quirks) { q.NoMirrors = true },
	"hides-community":       func(q *quirks) { q.Hides = append(q.Hides, "/system/config/community", "/system/state/community") },
	"hides-filter":          func(q *quirks) { q.Hides = append(q.Hides, "/filter") },
	"hides-tokens":          func(q *quirks) { q.Hides = append(q.Hides, "/filter/rule/token", "/filter/rule/peer/token") },
	"no-mirror-of-text":     func(q *quirks) { q.Hides = append(q.Hides, "/interfaces/interface/state/description") },
	"only-mirror-of-text":   func(q *quirks) { q.Hides = append(q.Hides, "/interfaces/interface/config/description") },
	"lacks-routes":          func(q *quirks) { q.Lacks = "routes" },
	"no-stream-of-system":   func(q *quirks) { q.NoStreamOf = []string{"/system"} },
	"no-stream-of-text":     func(q *quirks) { q.NoStreamOf = []string{"/interfaces/interface/config/description"} },
	"no-stream-of-lldp":     func(q *quirks) { q.NoStreamOf = []string{"/interfaces/interface/lldp"} },
	"sampled":               func(q *quirks) { q.NoOnChange = true },
	"polled":                func(q *quirks) { q.NoSubscribe = true },
	"streams-only-state":    func(q *quirks) { q.StreamsOnlyState = true },
	"stream-paused":         func(q *quirks) { q.StreamPaused = true },
	"fills-defaults":        func(q *quirks) { q.FillsDefaults = true },
	"omits-defaults":        func(q *quirks) { q.OmitsDefaults = true },
	"subtrees":              func(q *quirks) { q.Subtrees = true },
	"only-json-ietf":        func(q *quirks) { q.Encodings = []gnmi.Encoding{gnmi.Encoding_JSON_IETF} },
	"only-json":             func(q *quirks) { q.Encodings = []gnmi.Encoding{gnmi.Encoding_JSON} },
	"only-proto":            func(q *quirks) { q.Encodings = []gnmi.Encoding{gnmi.Encoding_PROTO} },
	"gets-only-all":         func(q *quirks) { q.NoGetTypes = true },
	"gets-only-config":      func(q *quirks) { q.GetsOnlyConfig = true },
	"gets-only-tops":        func(q *quirks) { q.GetsOnlyTops = true },
	"get-fails":             func(q *quirks) { q.GetFails = true },
	"get-is-slow":           func(q *quirks) { q.GetDelay = 2 * time.Second },
	"get-times-out":         func(q *quirks) { q.GetDelay = time.Hour },
	"shows-unset":           func(q *quirks) { q.ShowsUnset = true },
	"state-has-config":      func(q *quirks) { q.StateHasConfig = true },
	"no-change-of-counters": func(q *quirks) { q.NoChangeOf = []string{"/interfaces/interface/state/counters"} },
	"no-sync":               func(q *quirks) { q.NoSync = true },
	"typed-leaves":          func(q *quirks) { q.TypedLeaves = true },
	"json-values":           func(q *quirks) { q.JSONValues = true },
	"wrapped":               func(q *quirks) { q.Wrapped = true },
	"gets-only-json":        func(q *quirks) { q.GetEncodings = []gnmi.Encoding{gnmi.Encoding_JSON} },
	"streams-only-json":     func(q *quirks) { q.StreamEncodings = []gnmi.Encoding{gnmi.Encoding_JSON} },
	"silent-on-encoding":    func(q *quirks) { q.SilentOnEncoding = true },
	"throttles":             func(q *quirks) { q.CallsPerMinute = 1 },
	"locked": func(q *quirks) {
		q.SetsFail = status.Error(codes.FailedPrecondition, "the candidate is locked by another session")
	},
	"starting": func(q *quirks) { q.SetsFail = status.Error(codes.Aborted, "still starting") },
	"down":     func(q *quirks) { q.Down = true },
	"hangs":    func(q *quirks) { q.Hangs = true },
}

func clampMTU(p tree.Path, v schema.Value) schema.Value {
	if p.Last().Schema.Name == "mtu" {
		v.Num = min(v.Num, 9000)
	}
	return v
}

func hashPassword(p tree.Path, v schema.Value) schema.Value {
	if p.Last().Schema.Name == "password" {
		v.Str = "$6$" + strings.ToUpper(v.Str)
	}
	return v
}

func refuseBadValues(_ tree.Path, v schema.Value) error {
	switch {
	case v.Num > 9216:
		return status.Error(codes.InvalidArgument, "too large")
	case strings.HasPrefix(v.Str, "bad"):
		return status.Errorf(codes.InvalidArgument, "%q is no good, nor is public", v)
	}
	return nil
}

func refuseAtLength(tree.Path, schema.Value) error {
	return status.Error(codes.InvalidArgument, "no\x1b[0m"+strings.Repeat("!", 5000))
}

func shortenKey(p tree.Path, v schema.Value) schema.Value {
	if p.Last().Schema.Name == "secret-key" {
		v.Str = v.Str[:4]
	}
	return v
}

type devicePlayer struct {
	player
	box       *gnmitest.Device
	kind      []string
	subscribe []string
	keys      map[string]string

	setsShown, getsShown int
	took                 time.Duration
}

func (p *devicePlayer) newAdapter() device.Device {
	driver, err := gnmidriver.New(gnmidriver.Options{Address: p.box.Address, Insecure: true, PathModules: "none"})
	if err != nil {
		p.Fatal(err)
	}
	driver.DialWith(p.box.Dial)
	d, err := adapter.New(driver, p.settings.Schema, adapter.Settings{
		Subscribe: p.subscribe, Sample: strings.Fields(p.keys["sample"]), AppliedFromState: p.keys["applied-from"] == "state", ApplyTimeout: time.Minute,
		Log:    slog.New(slog.DiscardHandler),
		Jitter: func(time.Duration) time.Duration { return 0 },
	})
	if err != nil {
		p.Fatal(err)
	}
	return d
}

func (p *devicePlayer) become(names ...string) {
	var q quirks
	for _, name := range append(names, p.kind...) {
		add := quirksByName[name]
		if add == nil {
			p.Fatalf("no quirk %q", name)
		}
		add(&q)
	}
	p.box.Become(q)
}

func (p *devicePlayer) step(step scenario.Step) (string, error) {
	defer synctest.Wait()
	words := strings.Fields(step.Command)
	switch args := words[1:]; words[0] {
	case "device":
		p.become(args...)
	case "console":
		for _, word := range args {
			p.box.Write(splitEdit(word))
		}
	case "observe":
		p.box.Observe(splitEdit(args[0]))
	case "stream":
		p.stream(args)
	case "subscribe":
		p.subscribe = args
	case "keys":
		key, value, _ := strings.Cut(args[0], "=")
		p.keys = map[string]string{key: value}
		p.settings.UnsetAs = strings.Fields(p.keys["unset-as"])
	case "stored":
		return cmp.Or(p.box.Config(expand(args[0])), "none"), nil
	case "sets":
		return p.newSets(), nil
	case "gets":
		return p.newGets(), nil
	case "await":
		p.await(args[0], args[1])
	case "took":
		return p.took.Truncate(time.Second).String(), nil
	default:
		began := time.Now()
		defer func() { p.took = time.Since(began) }()
		return p.player.step(step)
	}
	return "", nil
}

func (p *devicePlayer) await(status, path string) {
	for began := time.Now(); !strings.HasPrefix(p.do("status "+path), status); p.do("sleep 50ms") {
		if time.Since(began) > 5*time.Minute {
			p.Fatalf("%s never becomes %s", path, status)
		}
	}
}

// splitEdit reads PATH=JSON or -PATH, for which the JSON is "". A bare word is a string.
func splitEdit(word string) (path, json string) {
	if path, ok := strings.CutPrefix(word, "-"); ok {
		return expand(path), ""
	}
	m := assignment.FindStringSubmatch(word)
	return expand(m[1]), quoteBareWord(m[2])
}

func (p *devicePlayer) stream(words []string) {
	n := &gnmi.Notification{}
	for _, word := range words {
		text, json := splitEdit(word)
		path, err := translate.ParsePath(text)
		if err != nil {
			p.Fatal(err)
		}
		n.Update = append(n.Update, &gnmi.Update{Path: path, Val: gnmiwire.JSON([]byte(json), gnmi.Encoding_JSON_IETF)})
	}
	if p.box.Send(n) == 0 {
		p.Fatal("nobody has subscribed")
	}
}

func (p *devicePlayer) newSets() string {
	var all []string
	for _, req := range p.box.Sets()[p.setsShown:] {
		var edits []string
		for _, path := range req.GetDelete() {
			edits = append(edits, "-"+translate.PathString(path))
		}
		for _, u := range req.GetReplace() {
			edits = append(edits, "!"+translate.PathString(u.GetPath()))
		}
		for _, u := range req.GetUpdate() {
			edits = append(edits, translate.PathString(u.GetPath())+"="+string(u.GetVal().GetJsonIetfVal()))
		}
		all = append(all, fmt.Sprint(edits))
	}
	p.setsShown += len(all)
	return cmp.Or(shorten(strings.Join(all, " ")), "none")
}

func (p *devicePlayer) newGets() string {
	var all []string
	for _, req := range p.box.Gets()[p.getsShown:] {
		all = append(all, fmt.Sprintf("[%s %s]", req.GetType(), translate.PathString(req.GetPath()[0])))
	}
	p.getsShown += len(all)
	return cmp.Or(shorten(strings.Join(all, " ")), "none")
}
