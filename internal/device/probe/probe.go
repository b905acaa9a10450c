// Package probe owns the finding out, by reads alone, of what a gNMI device offers and what it refuses.
package probe

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/internal/device/dialect"
	"github.com/opstate/opstate/internal/device/gnmiconn"
	"github.com/opstate/opstate/internal/yang/schema"
)

const (
	// maxPaths bounds the paths that are tried until the device answers for one.
	maxPaths = 3
	// streamPatience bounds the wait for a subscription's first response, and for its sync_response.
	streamPatience = 5 * time.Second
)

// A Device is what is probed.
type Device struct {
	Conn    *gnmiconn.Conn
	Root    *schema.Node
	Target  string
	Timeout time.Duration
	// Paths are those that the gateway would watch.
	Paths []*gnmi.Path
	// Naming is the one that the target's keys give.
	Naming dialect.Naming
}

// A Report is what a device has said.
type Report struct {
	// Version, Encodings and Modules are from Capabilities, unless that has failed for NoCapabilities.
	Version        string
	Encodings      []gnmi.Encoding
	Modules        []string
	NoCapabilities error

	// Path is the one that the trials were made at, and Naming how it had to be written. IsAnswered says that a Get there has worked.
	Path       *gnmi.Path
	Naming     dialect.Naming
	IsAnswered bool
	Trials     []Trial
}

// A Trial is one value of one of a target's keys, and what came of a call with it.
type Trial struct {
	Key, Value string
	Works      bool
	Outcome    string
}

// A request is the variable parts of a call.
type request struct {
	path     *gnmi.Path
	naming   dialect.Naming
	encoding gnmi.Encoding
	kind     gnmi.GetRequest_DataType
	mode     gnmi.SubscriptionMode
}

type outcome struct {
	works, hasData bool
	text           string
}

type prober struct {
	Device
	Report
	// made has each call so far, so that none is made twice.
	made map[request]outcome
	// lost is why no further call is worth making.
	lost error
}

// Run makes its calls one after another. It fails if the device cannot be reached, with what it had found until then.
func Run(ctx context.Context, d Device) (Report, error) {
	p := &prober{Device: d, made: map[request]outcome{}}
	reply, err := d.Conn.Capabilities(ctx, d.Timeout)
	if err != nil && !gnmiconn.Failure(err).IsAnswer() {
		return Report{}, err
	}
	p.NoCapabilities = err
	p.Version = reply.GetGNMIVersion()
	p.Encodings = reply.GetSupportedEncodings()
	for _, model := range reply.GetSupportedModels() {
		p.Modules = append(p.Modules, dialect.ModuleOf(model))
	}
	if len(d.Paths) > 0 {
		base := p.findAnswer(ctx)
		p.Path = base.path
		p.Report.Naming = base.naming
		p.varyGet(ctx, base)
		p.varySubscription(ctx, base)
	}
	return p.Report, p.lost
}

var (
	encodings = []gnmi.Encoding{gnmi.Encoding_JSON_IETF, gnmi.Encoding_JSON, gnmi.Encoding_PROTO}
	origins   = []string{"", "openconfig", dialect.OriginModule, "rfc7951", "device"}
)

// findAnswer returns a Get that the device answers, with data if it can, or else the first that was tried.
func (p *prober) findAnswer(ctx context.Context) request {
	candidates := p.candidates()
	best := candidates[0]
	for _, r := range candidates {
		if p.IsAnswered && (r.naming != best.naming || r.encoding != best.encoding || r.kind != best.kind) {
			// It takes that way of asking, so only another path can have data.
			continue
		}
		o := p.get(ctx, r)
		if o.works && (o.hasData || !p.IsAnswered) {
			best = r
			p.IsAnswered = true
		}
		if o.hasData {
			break
		}
	}
	return best
}

// candidates returns the Gets to try, the likeliest first. They are few, as a device may allow only 60 calls a minute.
func (p *prober) candidates() []request {
	listed := slices.DeleteFunc(slices.Clone(p.Paths), func(path *gnmi.Path) bool {
		top := dialect.Top(p.Root, path)
		return top != nil && !slices.Contains(p.Modules, top.Module.Name)
	})
	if len(listed) == 0 {
		listed = p.Paths
	}
	paths := dialect.UsualFirst(listed)
	first := request{path: paths[0], naming: p.Device.Naming}
	if i := slices.IndexFunc(encodings, func(e gnmi.Encoding) bool { return slices.Contains(p.Encodings, e) }); i >= 0 {
		first.encoding = encodings[i]
	}
	var all []request
	add := func(r request) {
		for _, r.kind = range []gnmi.GetRequest_DataType{gnmi.GetRequest_CONFIG, gnmi.GetRequest_ALL} {
			all = append(all, r)
		}
	}
	add(first)
	for _, naming := range []dialect.Naming{
		{Modules: dialect.ModulesFirst}, {Origin: "openconfig"}, {Origin: "openconfig", Modules: dialect.ModulesFirst},
		{Origin: "rfc7951", Modules: dialect.ModulesFirst}, {Origin: dialect.OriginModule}, {Origin: "device", Modules: dialect.ModulesNone},
	} {
		add(request{path: first.path, naming: naming, encoding: first.encoding})
	}
	for _, encoding := range encodings {
		add(request{path: first.path, naming: first.naming, encoding: encoding})
	}
	for _, path := range paths[1:min(maxPaths, len(paths))] {
		add(request{path: path, naming: first.naming, encoding: first.encoding})
	}
	return all
}

// varyGet changes one thing at a time in a Get.
func (p *prober) varyGet(ctx context.Context, base request) {
	try := func(key, value string, change func(*request)) {
		r := base
		change(&r)
		p.note(key, value, p.get(ctx, r))
	}
	for _, origin := range origins {
		try("origin", origin, func(r *request) { r.naming.Origin = origin })
	}
	for _, modules := range []string{dialect.ModulesNone, dialect.ModulesFirst} {
		try("path-modules", modules, func(r *request) { r.naming.Modules = modules })
	}
	for _, encoding := range encodings {
		try("get-encoding", dialect.Name(encoding), func(r *request) { r.encoding = encoding })
	}
	for _, kind := range []gnmi.GetRequest_DataType{gnmi.GetRequest_ALL, gnmi.GetRequest_CONFIG, gnmi.GetRequest_STATE} {
		try("get-types", dialect.Name(kind), func(r *request) { r.kind = kind })
	}
}

// varySubscription tries each mode, in the first encoding that takes one, and then the other encodings.
func (p *prober) varySubscription(ctx context.Context, base request) {
	modes := []gnmi.SubscriptionMode{gnmi.SubscriptionMode_ON_CHANGE, gnmi.SubscriptionMode_SAMPLE}
	streamEncodings := []gnmi.Encoding{gnmi.Encoding_PROTO, gnmi.Encoding_JSON_IETF, gnmi.Encoding_JSON}
	with := func(encoding gnmi.Encoding, mode gnmi.SubscriptionMode) request {
		return request{path: base.path, naming: base.naming, encoding: encoding, mode: mode}
	}
	best := with(streamEncodings[0], modes[0])
	for i := 0; i < len(streamEncodings)*len(modes); i++ {
		if r := with(streamEncodings[i/len(modes)], modes[i%len(modes)]); p.subscribe(ctx, r).works {
			best = r
			break
		}
	}
	for _, encoding := range streamEncodings {
		p.note("subscribe-encoding", dialect.Name(encoding), p.subscribe(ctx, with(encoding, best.mode)))
	}
	for _, mode := range modes {
		p.note("mode", dialect.Name(mode), p.subscribe(ctx, with(best.encoding, mode)))
	}
}

func (p *prober) note(key, value string, o outcome) {
	if p.lost == nil {
		p.Trials = append(p.Trials, Trial{key, value, o.works, o.text})
	}
}

func (p *prober) prefix() *gnmi.Path {
	if p.Target == "" {
		return nil
	}
	return &gnmi.Path{Target: p.Target}
}

func (p *prober) get(ctx context.Context, r request) outcome {
	return p.once(r, func() (outcome, error) {
		req := &gnmi.GetRequest{Prefix: p.prefix(), Path: []*gnmi.Path{r.naming.Path(p.Root, r.path)}, Encoding: r.encoding, Type: r.kind}
		reply, err := p.Conn.Get(ctx, req, p.Timeout)
		if err != nil && gnmiconn.Failure(err).Code != codes.NotFound {
			return outcome{}, err
		}
		if !slices.ContainsFunc(reply.GetNotification(), func(n *gnmi.Notification) bool { return len(n.GetUpdate()) > 0 }) {
			return outcome{works: true, text: "answered, with no data"}, nil
		}
		return outcome{works: true, hasData: true, text: "answered"}, nil
	})
}

func (p *prober) subscribe(ctx context.Context, r request) outcome {
	return p.once(r, func() (outcome, error) {
		sub := &gnmi.Subscription{Path: r.naming.Path(p.Root, r.path), Mode: r.mode}
		list := &gnmi.SubscriptionList{Prefix: p.prefix(), Encoding: r.encoding, Subscription: []*gnmi.Subscription{sub}}
		patience := min(p.Timeout, streamPatience)
		stream, err := p.Conn.Subscribe(ctx, list, nil, patience)
		if err != nil {
			return outcome{}, err
		}
		defer stream.Close()
		isMarked, err := stream.AwaitSync(patience, patience)
		if !isMarked {
			return outcome{works: true, text: fmt.Sprintf("answered, with no sync_response in %v", patience)}, err
		}
		return outcome{works: true, text: "answered"}, nil
	})
}

// once makes a call, unless it has been made or the device is lost. One rejected login is the last call.
func (p *prober) once(r request, call func() (outcome, error)) outcome {
	if o, wasMade := p.made[r]; wasMade || p.lost != nil {
		return o
	}
	o, err := call()
	if err != nil {
		switch failure := gnmiconn.Failure(err); {
		case failure.Cause == gnmiconn.Silent:
			o = outcome{text: "silent"}
		case failure.IsAnswer():
			o = outcome{text: fmt.Sprintf("refused (%s): %s", failure.Code, failure.Words)}
		default:
			o = outcome{}
			p.lost = err
		}
	}
	p.made[r] = o
	return o
}
