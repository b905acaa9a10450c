package cli

import (
	"context"
	"errors"
	"io"
	"math"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/spf13/cobra"
)

type watchFlags struct {
	readFlags
	once, updatesOnly bool
	sample, heartbeat time.Duration
}

func watchCommand() *cobra.Command {
	var w watchFlags
	cmd := &cobra.Command{
		Use:   "watch PATH...",
		Short: "Follow configuration, state and events as they change",
		Long: `Watch prints the leaves under the paths, then each change, until it is
interrupted or --timeout has passed. With --json each line is one object.`,
		Example: `  opstate watch diff-cfg-only:/
  opstate watch --updates-only --json opstate:/events
  opstate watch --sample 5s '/interfaces/interface[name=eth0/0]/state/counters'`,
		Args:              takes(1, math.MaxInt),
		ValidArgsFunction: completeOrigins,
	}
	f := cmd.Flags()
	f.BoolVar(&w.once, "once", false, "print the present values, and end")
	f.BoolVar(&w.updatesOnly, "updates-only", false, "leave out the present values")
	f.DurationVar(&w.sample, "sample", 0, "print all values at this interval, in place of each change")
	f.DurationVar(&w.heartbeat, "heartbeat", 0, "repeat unchanged values at this interval")
	w.add(cmd)
	return connected(cmd, func(ctx context.Context, s *session, args []string) error {
		req, err := w.request(s.target, args)
		if err != nil {
			return err
		}
		stream, err := s.subscribe(w.withHeaders(ctx), req)
		if err != nil {
			return err
		}
		return s.watch(ctx, stream, w.once)
	})
}

func (w *watchFlags) request(target string, args []string) (*gnmi.SubscribeRequest, error) {
	if w.sample < 0 || w.heartbeat < 0 {
		return nil, errors.New("an interval can't be negative")
	}
	paths, err := parsePaths(args)
	if err != nil {
		return nil, err
	}
	req := subscription(target, gnmi.SubscriptionList_STREAM, paths...)
	req.Extension = w.extensions()
	list := req.GetSubscribe()
	list.UpdatesOnly = w.updatesOnly
	if w.once {
		list.Mode = gnmi.SubscriptionList_ONCE
	}
	for _, sub := range list.GetSubscription() {
		sub.HeartbeatInterval = uint64(w.heartbeat)
		if w.sample > 0 {
			sub.Mode = gnmi.SubscriptionMode_SAMPLE
			sub.SampleInterval = uint64(w.sample)
		}
	}
	return req, nil
}

func (s *session) watch(ctx context.Context, stream gnmi.GNMI_SubscribeClient, once bool) error {
	for synced := false; ; {
		resp, err := stream.Recv()
		switch {
		case errors.Is(err, io.EOF), err != nil && synced && ended(ctx):
			return nil
		case err != nil:
			return err
		case resp.GetSyncResponse() && !once:
			synced = true
			s.log.line(faint, "watching for changes")
			err = s.log.finish(nil)
		default:
			err = s.printChanges(resp.GetUpdate())
		}
		if err != nil {
			return err
		}
	}
}

// ended reports whether the command was interrupted or its time is up. The
// gateway may notice the deadline a moment before ctx does.
func ended(ctx context.Context) bool {
	deadline, ok := ctx.Deadline()
	return ctx.Err() != nil || (ok && !time.Now().Before(deadline))
}

func (s *session) printChanges(n *gnmi.Notification) error {
	for _, r := range readings(n) {
		if !s.json {
			s.out.line(plain, "%s %s", r.Time.Format("15:04:05.000"), r.text(s.target))
		} else if err := s.out.json(r, ""); err != nil {
			return err
		}
	}
	return s.out.finish(nil)
}
