package gnmi

import (
	"context"
	"errors"
	"math"
	"slices"

	pb "github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device/dialect"
	"github.com/opstate/opstate/internal/device/gnmiconn"
	"github.com/opstate/opstate/internal/device/hint"
	"github.com/opstate/opstate/southbound"
)

// maxTrials bounds the subscriptions that are tried among many paths, so that connecting takes at most 20 calls.
const maxTrials = 9

// errNoStream ends a search on a device that takes a subscription, and then says nothing in any encoding.
var errNoStream = errors.New("the device streams nothing")

// A search finds the best subscription that a device takes.
//
// A device refuses all of a subscription for one path or mode, and does not say
// which. Few devices have all that a model has, so each trial has to count.
type search struct {
	*session
	paths    []*pb.Path
	observer southbound.Observer
	trials   int // that are left

	// What was found. stream is nil if all has to be polled.
	plan   plan
	stream *gnmiconn.Stream
}

func (s *search) run(ctx context.Context) error {
	if s.options.MaxConcurrentCalls == 1 {
		// A stream would leave room for nothing else.
		return nil
	}
	err := s.find(ctx)
	if err != nil && !errors.Is(err, errNoStream) {
		return err
	}
	if s.stream == nil {
		s.plan.items = nil
	}
	return nil
}

func (s *search) find(ctx context.Context) error {
	wanted := s.listed(ctx)
	if isOpen, err := s.begin(ctx, s.best(ctx, wanted)); isOpen || err != nil {
		return err
	}
	// The best is tried at each connection, since a device that is starting may refuse what it later takes.
	if last := s.memory.swapPlan(nil); last != nil && len(last.items) > 0 {
		if isOpen, err := s.begin(ctx, *last); isOpen || err != nil {
			s.memory.swapPlan(last)
			return err
		}
	}
	defer func() {
		if ctx.Err() == nil && s.stream != nil {
			s.memory.swapPlan(&s.plan)
			s.memory.note(hint.Of(ctx).Log, "subscription", s.plan.summary(s.paths))
		}
	}()
	s.trials = math.MaxInt
	if len(wanted) > hint.ManyPaths {
		s.trials = maxTrials
		var err error
		if wanted, err = s.likely(ctx, wanted); err != nil {
			return err
		}
		if isOpen, err := s.begin(ctx, s.best(ctx, wanted)); isOpen || err != nil {
			return err
		}
	}
	return s.assemble(ctx, wanted)
}

// listed leaves out, of many paths, those whose modules the device does not list, unless it lists none of them.
func (s *search) listed(ctx context.Context) []*pb.Path {
	listed := slices.DeleteFunc(slices.Clone(s.paths), func(path *pb.Path) bool {
		top := dialect.Top(hint.Of(ctx).Root, path)
		return top != nil && !s.modules[top.Module.Name]
	})
	if len(s.paths) <= hint.ManyPaths || len(listed) == 0 {
		return s.paths
	}
	return listed
}

// best returns the plan of a device that takes all.
func (s *search) best(ctx context.Context, paths []*pb.Path) plan {
	p := plan{present: s.plan.present}
	for _, path := range paths {
		if has(hint.Of(ctx).Sampled, path) {
			p = p.with(sampled, path)
		} else {
			p = p.with(onChange, path)
		}
	}
	return p
}

// likely returns those of many paths that are worth a trial, the most usual first: where a
// Get of the root shows data, or if the device gives none, those that most devices have.
func (s *search) likely(ctx context.Context, paths []*pb.Path) ([]*pb.Path, error) {
	paths = dialect.UsualFirst(paths)
	// All of a router's state is much to ask for, so that is only for one that lists no models.
	kinds := []pb.GetRequest_DataType{pb.GetRequest_CONFIG}
	if len(s.modules) == 0 {
		kinds = slices.Insert(kinds, 0, pb.GetRequest_ALL)
	}
	ctx, cancel := context.WithTimeout(ctx, syncPatience*s.options.Timeout)
	defer cancel()
	for i, kind := range kinds {
		answer, err := s.get(ctx, &pb.Path{}, kind)
		if _, isRefused := errors.AsType[*southbound.Refusal](err); isRefused {
			s.refusesRoot.Store(i == len(kinds)-1)
			continue
		}
		if err != nil && !isSilence(err) {
			return nil, err
		}
		shown := dialect.TopsIn(hint.Of(ctx).Root, answer)
		s.plan.present = slices.DeleteFunc(slices.Clone(paths), func(path *pb.Path) bool { return !shown[dialect.Top(hint.Of(ctx).Root, path)] })
		break
	}
	if len(s.plan.present) > 0 {
		return s.plan.present, nil
	}
	return paths[:hint.ManyPaths], nil
}

// assemble finds a mode for each path: for all that are left at once, or else one by one.
func (s *search) assemble(ctx context.Context, paths []*pb.Path) error {
	found := plan{present: s.plan.present}
	for m := onChange; m <= sampledAtWill; m++ {
		rest := found.lacking(paths)
		if m == onChange {
			rest = slices.DeleteFunc(rest, func(path *pb.Path) bool { return has(hint.Of(ctx).Sampled, path) })
		} else if len(rest) > 0 {
			s.trials--
			if isOpen, err := s.begin(ctx, found.with(m, rest...)); isOpen || err != nil {
				return err
			}
		}
		// Each later mode keeps a trial for all that are left, and one for the most usual of them.
		kept := 2 * int(sampledAtWill-m)
		for i := 0; i < len(rest) && s.trials > kept && len(paths) > 1; i++ {
			s.trials--
			stream, err := s.open(ctx, plan{}.with(m, rest[i]), nil)
			if err == nil {
				stream.Close()
				found = found.with(m, rest[i])
			} else if !gnmiconn.IsRefusal(err) && !isSilence(err) {
				return err
			}
		}
	}
	if len(found.items) > 0 {
		_, err := s.begin(ctx, found)
		return err
	}
	return s.tryOtherEncodings(ctx, paths)
}

// tryOtherEncodings is for a device that has refused every path, and has not said why.
func (s *search) tryOtherEncodings(ctx context.Context, paths []*pb.Path) error {
	for range len(s.streamEncodings.toTry()) - 1 {
		s.streamEncodings.doubt()
		if isOpen, err := s.begin(ctx, s.best(ctx, paths)); isOpen || err != nil {
			return err
		}
	}
	return nil
}

// begin reports whether the device takes a plan, whose stream then goes to the observer.
func (s *search) begin(ctx context.Context, p plan) (isOpen bool, err error) {
	if len(p.items) == 0 {
		return false, nil
	}
	stream, err := s.open(ctx, p, s.observer)
	switch {
	case err == nil:
		s.plan = p
		s.stream = stream
		return true, nil
	case gnmiconn.IsRefusal(err):
		return false, nil
	case isSilence(err):
		s.memory.note(hint.Of(ctx).Log, "subscription", "none, as it stays silent")
		return false, errNoStream
	default:
		return false, err
	}
}
