package subscribe

import (
	"cmp"
	"context"
	"crypto/sha256"
	"math"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"

	"github.com/opstate/opstate/internal/access"
	"github.com/opstate/opstate/internal/core/view"
	"github.com/opstate/opstate/internal/fault"
	"github.com/opstate/opstate/internal/limits"
	"github.com/opstate/opstate/internal/wire/gnmiwire"
	"github.com/opstate/opstate/translate"
	"github.com/opstate/opstate/translate/request"
)

// longestInterval stands in for any longer one, so that no sum of times overflows.
const longestInterval = math.MaxInt64 / 4

// subscription is a stream's first message and its headers, checked as far as that needs no target.
type subscription struct {
	format
	fingerprint
	caller      access.Identity
	target      string
	mode        gnmi.SubscriptionList_Mode
	updatesOnly bool
	useModels   []*gnmi.ModelData
	history     *span

	paths    []subscribed
	cadences []cadence // those of the paths, each once, that need a timer
}

// fingerprint is equal for requests that are the same.
type fingerprint struct {
	message [sha256.Size]byte
	options request.ReadOptions
}

// subscribed is one path of a request, with the prefix.
type subscribed struct {
	path *gnmi.Path
	cadence
}

func parseRequest(ctx context.Context, first *gnmi.SubscribeRequest, l limits.Limits) (*subscription, error) {
	list := first.GetSubscribe()
	switch {
	case list == nil:
		return nil, fault.New(fault.Invalid, "the first request has no subscription list").WithFix("send one in subscribe")
	case len(list.GetSubscription()) == 0:
		return nil, fault.New(fault.Invalid, "the list has no subscription").WithFix("give at least one path; / is everything")
	case gnmi.SubscriptionList_Mode_name[int32(list.GetMode())] == "":
		return nil, fault.New(fault.Invalid, "%d is not a mode of a subscription list", list.GetMode()).WithFix("use STREAM, ONCE or POLL")
	}
	md, _ := metadata.FromIncomingContext(ctx)
	options, err := request.ParseReadOptions(md)
	if err := cmp.Or(l.CheckPaths(len(list.GetSubscription())), gnmiwire.CheckEncoding(list.GetEncoding()), err); err != nil {
		return nil, err
	}
	// An update is one bare value, which has no place for annotations.
	options.WithOrigin = false
	options.Metadata = false
	message, err := proto.MarshalOptions{Deterministic: true}.Marshal(first)
	if err != nil {
		return nil, err
	}
	r := &subscription{
		format:      format{encoding: list.GetEncoding()},
		fingerprint: fingerprint{sha256.Sum256(message), options},
		caller:      access.FromContext(ctx),
		target:      list.GetPrefix().GetTarget(),
		mode:        list.GetMode(),
		updatesOnly: list.GetUpdatesOnly(),
		useModels:   list.GetUseModels(),
	}
	if err := r.parseExtensions(first); err != nil {
		return nil, err
	}
	return r, r.parsePaths(list, l)
}

func (r *subscription) parseExtensions(first *gnmi.SubscribeRequest) error {
	e, err := gnmiwire.ParseExtensions(gnmiwire.Subscribe, first.GetExtension())
	if err != nil {
		return err
	}
	r.depth = e.Depth
	if e.ConfigSubscription != nil {
		if e.ConfigSubscription.GetStart() == nil {
			return fault.New(fault.Invalid, "a config subscription takes only the action start")
		}
		r.syncDone = true
		r.options.Content = view.Config
	}
	if e.History != nil {
		r.history, err = parseHistory(e.History, r.mode)
	}
	return err
}

func (r *subscription) parsePaths(list *gnmi.SubscriptionList, l limits.Limits) error {
	for _, s := range list.GetSubscription() {
		path, err := request.FullPath(l, list.GetPrefix(), s.GetPath())
		if err != nil {
			return err
		}
		var c cadence
		// A history has changes, and no samples.
		if r.mode == gnmi.SubscriptionList_STREAM && r.history == nil {
			if c, err = parseCadence(s, l); err != nil {
				return fault.From(err).At(translate.PathString(path))
			}
		}
		r.paths = append(r.paths, subscribed{path, c})
		if c.timed() && !slices.Contains(r.cadences, c) {
			r.cadences = append(r.cadences, c)
		}
	}
	return nil
}

func parseCadence(s *gnmi.Subscription, l limits.Limits) (cadence, error) {
	interval := func(ns uint64) time.Duration { return time.Duration(min(ns, longestInterval)) }
	c := cadence{heartbeat: interval(s.GetHeartbeatInterval())}
	if c.heartbeat > 0 {
		if err := l.CheckInterval("heartbeat", c.heartbeat); err != nil {
			return c, err
		}
	}
	switch s.GetMode() {
	case gnmi.SubscriptionMode_ON_CHANGE:
		return c, nil
	case gnmi.SubscriptionMode_TARGET_DEFINED:
		if s.GetSampleInterval() > 0 {
			return c, fault.New(fault.Invalid, "mode TARGET_DEFINED takes no sample_interval").WithFix("use mode SAMPLE")
		}
		return c, nil
	case gnmi.SubscriptionMode_SAMPLE:
		c.sample = cmp.Or(interval(s.GetSampleInterval()), l.MinInterval)
		c.suppress = s.GetSuppressRedundant()
		return c, l.CheckInterval("sample", c.sample)
	default:
		return c, fault.New(fault.Invalid, "%d is not a mode of a subscription", s.GetMode()).WithFix("use ON_CHANGE, SAMPLE or TARGET_DEFINED")
	}
}
