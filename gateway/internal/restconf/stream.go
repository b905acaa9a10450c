package restconf

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/opstate/opstate/gateway/internal/notify"
	"github.com/opstate/opstate/internal/fault"
)

const (
	streamName  = "NETCONF"
	eventStream = "text/event-stream"
	// keepAlive is the longest silence, so that proxies keep the stream and a dead client is noticed.
	keepAlive = 30 * time.Second
	// sendTimeout is how long a client that does not read may hold its stream.
	sendTimeout = time.Minute
)

// stream serves the target's notifications as server-sent events.
func (x *exchange) stream(path string) error {
	encode, ok := map[string]func(notify.Notification) []byte{
		streamName + "/json": notify.Notification.JSON, streamName + "/xml": notify.Notification.XML,
	}[path]
	if !ok {
		return fault.New(fault.NotFound, "there is no stream %.80q", path).WithFix("use %s/json or %[1]s/xml", streamName)
	}
	if ok, err := x.readOnly("start-time", "stop-time"); !ok {
		return err
	}
	if accept := strings.Join(x.r.Header.Values("Accept"), ","); accept != "" && preferenceFor(accept, eventStream).quality == 0 {
		return protocolError{http.StatusNotAcceptable, fault.New(fault.Invalid, "a stream is %s", eventStream).WithFix("accept that")}
	}
	start, stop, err := x.query.window()
	if err != nil {
		return err
	}
	if err := x.config.Streams.Open(); err != nil {
		return err
	}
	defer x.config.Streams.Close()
	subscription := notify.Subscribe(x.target.Target)
	defer subscription.Close()

	x.w.Header().Set("Content-Type", eventStream)
	if x.r.Method == http.MethodHead {
		return nil
	}
	var replay []notify.Notification
	if !start.IsZero() {
		replay = subscription.Replay(start)
	}
	out := eventWriter{w: x.w, encode: encode, stop: stop}
	if err := out.follow(x.r.Context(), subscription, replay); err != nil {
		// The status has gone out, so the reason for the end is an event of its own.
		out.write(appendEvent([]byte("event: error\n"), x.media.encode(x.errors(err).In(restconfModule))))
	}
	return nil
}

// window returns the times between which events are wanted. Zero is open.
func (q query) window() (start, stop time.Time, err error) {
	start, startErr := q.time("start-time")
	stop, stopErr := q.time("stop-time")
	switch err = cmp.Or(startErr, stopErr); {
	case err != nil:
	case start.After(time.Now()):
		err = badRequest("start-time is in the future")
	case q.has("stop-time") && (!q.has("start-time") || stop.Before(start)):
		err = badRequest("stop-time needs a start-time before it")
	}
	return start, stop, err
}

func (q query) time(name string) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, q[name])
	if err != nil && q.has(name) {
		return t, badRequest("%s is %.40q; write it as 2026-01-31T12:00:00Z", name, q[name])
	}
	return t, nil
}

type eventWriter struct {
	w      http.ResponseWriter
	encode func(notify.Notification) []byte
	stop   time.Time
}

// follow returns nil when the client or the stop time ends the stream.
func (e eventWriter) follow(ctx context.Context, s *notify.Subscription, events []notify.Notification) error {
	for e.send(events) && ctx.Err() == nil {
		wait := keepAlive
		if !e.stop.IsZero() {
			if wait = min(wait, time.Until(e.stop)); wait <= 0 {
				break
			}
		}
		quiet, cancel := context.WithTimeout(ctx, wait)
		var err error
		events, err = s.Next(quiet)
		if cancel(); err != nil && !errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
			return err
		}
	}
	return nil
}

func (e eventWriter) send(events []notify.Notification) bool {
	var text []byte
	for _, n := range events {
		if e.stop.IsZero() || !n.Time.After(e.stop) {
			text = appendEvent(text, e.encode(n))
		}
	}
	if text == nil {
		text = []byte(":\n\n")
	}
	return e.write(text)
}

func (e eventWriter) write(text []byte) bool {
	control := http.NewResponseController(e.w)
	_ = control.SetWriteDeadline(time.Now().Add(sendTimeout)) // a writer with no deadlines still works
	_, err := e.w.Write(text)
	return err == nil && control.Flush() == nil
}

func appendEvent(dst, data []byte) []byte {
	for line := range bytes.SplitSeq(data, []byte("\n")) {
		dst = append(append(append(dst, "data: "...), line...), '\n')
	}
	return append(dst, '\n')
}
