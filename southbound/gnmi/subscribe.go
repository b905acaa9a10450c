package gnmi

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	pb "github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device/dialect"
	"github.com/opstate/opstate/internal/device/gnmiconn"
	"github.com/opstate/opstate/internal/device/hint"
	"github.com/opstate/opstate/southbound"
)

const (
	// A device may take so many Timeouts to begin its first values, and as many to end them.
	syncPatience = 3
	// encodingPatience bounds the wait for a first response while there is another encoding to try.
	encodingPatience = 5 * time.Second
	// unsyncedPause ends the first values of a device that is known to send no sync_response.
	unsyncedPause = time.Second

	syncKey = "sync-response"
)

// watch follows some paths in the best way that the device offers for each, until the connection is lost.
func (s *session) watch(ctx context.Context, paths []*pb.Path, o southbound.Observer) error {
	ctx, cancel := context.WithCancelCause(ctx)
	var guard sync.WaitGroup
	defer guard.Wait()
	defer cancel(nil)
	guard.Go(func() { cancel(s.keepAlive(ctx)) })

	err := s.follow(ctx, paths, o)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	// Even a refusal is then no answer to a Get or a Set.
	return errors.New(err.Error())
}

func (s *session) follow(ctx context.Context, paths []*pb.Path, o southbound.Observer) error {
	h := hint.Of(ctx)
	found := search{session: s, paths: paths, observer: o}
	if err := found.run(ctx); err != nil {
		return err
	}
	offer := hint.Offer{Present: found.plan.present, Calls: s.conn.Calls}
	if limit := s.options.MaxConcurrentCalls; limit == 0 || limit > 2 {
		// A second stream must leave room for a Set.
		offer.Sample = s.sample
	}
	if found.stream != nil {
		defer found.stream.Close()
		isMarked, err := s.awaitSync(ctx, found.stream)
		if err != nil {
			return err
		}
		offer.IsUnsynced = !isMarked
	}
	if h.Offer != nil {
		h.Offer(offer)
	}
	o.Synced(found.plan.gaps(paths))
	if found.stream == nil {
		<-ctx.Done()
		return ctx.Err()
	}
	return found.stream.Wait()
}

func (s *session) awaitSync(ctx context.Context, stream *gnmiconn.Stream) (isMarked bool, err error) {
	quiet := s.options.Timeout
	longest := syncPatience * s.options.Timeout
	if s.memory.value(syncKey) == "none" {
		quiet = min(quiet, unsyncedPause)
		longest = s.options.Timeout
	}
	isMarked, err = stream.AwaitSync(quiet, longest)
	switch log := hint.Of(ctx).Log; {
	case err != nil:
	case !isMarked:
		s.memory.note(log, syncKey, "none")
	case s.memory.value(syncKey) != "":
		s.memory.note(log, syncKey, "sent")
	}
	return isMarked, err
}

// sample is hint.Offer.Sample.
func (s *session) sample(ctx context.Context, paths []*pb.Path, o southbound.Observer) (err error) {
	var stream *gnmiconn.Stream
	for _, m := range []mode{sampled, sampledAtWill} {
		if stream, err = s.open(ctx, plan{}.with(m, paths...), o); !gnmiconn.IsRefusal(err) {
			break
		}
	}
	if err != nil {
		return outcome(err)
	}
	defer stream.Close()
	if _, err := s.awaitSync(ctx, stream); err != nil {
		return err
	}
	o.Synced(southbound.Gaps{})
	return stream.Wait()
}

// open subscribes, in other encodings too until one has worked. r may be nil.
func (s *session) open(ctx context.Context, p plan, r gnmiconn.Receiver) (*gnmiconn.Stream, error) {
	h := hint.Of(ctx)
	try := func(encoding pb.Encoding, patience time.Duration) (*gnmiconn.Stream, error) {
		list := &pb.SubscriptionList{Prefix: s.prefix(), Encoding: encoding}
		for _, item := range p.items {
			list.Subscription = append(list.Subscription, item.mode.subscription(s.keys.naming.Path(h.Root, item.path), s.options.SampleInterval))
		}
		stream, err := s.conn.Subscribe(ctx, list, r, patience)
		if err == nil {
			s.streamEncodings.works(h.Log, encoding)
		}
		return stream, err
	}
	patience := syncPatience * s.options.Timeout
	encodings := s.streamEncodings.toTry()
	if len(encodings) == 1 {
		return try(encodings[0], patience)
	}
	var silent []pb.Encoding
	var refusal error
	for _, encoding := range encodings {
		stream, err := try(encoding, min(s.options.Timeout, encodingPatience))
		switch {
		case isSilence(err):
			silent = append(silent, encoding)
		case gnmiconn.IsRefusal(err) && dialect.NamesAForm(gnmiconn.Failure(err).Words):
			refusal = cmp.Or(refusal, err)
		default:
			return stream, err
		}
	}
	if len(silent) == 0 {
		return nil, refusal
	}
	// It may only be slow.
	return try(silent[0], patience)
}

func isSilence(err error) bool { return err != nil && gnmiconn.Failure(err).Cause == gnmiconn.Silent }
