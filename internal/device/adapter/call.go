package adapter

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device/hint"
	"github.com/opstate/opstate/internal/yang/tree"
	"github.com/opstate/opstate/southbound"
	"github.com/opstate/opstate/translate"
)

// A device that is busy is asked again after minBusyPause. The pause doubles.
const (
	minBusyPause = 200 * time.Millisecond
	maxBusyPause = 5 * time.Second
)

func isRefusal(err error) bool {
	_, ok := errors.AsType[*southbound.Refusal](err)
	return ok
}

func isBusy(err error) bool {
	_, ok := errors.AsType[*southbound.Busy](err)
	return ok
}

// isFinalRefusal reports whether the device has turned down the request itself, so that another is worth trying.
func isFinalRefusal(err error) bool { return isRefusal(err) && !isBusy(err) }

// whileBusy makes a call again for as long as the device is busy, but begins none after until.
func (l *link) whileBusy(until time.Time, call func(isRetry bool) error) error {
	err := call(false)
	for pause := minBusyPause; isBusy(err); pause = min(2*pause, maxBusyPause) {
		wait := l.d.jittered(pause)
		if time.Now().Add(wait).After(until) {
			break
		}
		if !l.sleep(l.ctx, wait) {
			return context.Cause(l.ctx)
		}
		err = call(true)
	}
	return err
}

// sleep reports whether it has waited that long.
func (l *link) sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

func (d *Device) jittered(pause time.Duration) time.Duration {
	return pause/2 + d.settings.Jitter(pause/2)
}

func (d *Device) newHint() hint.Hint { return hint.Hint{Root: d.root, Log: d.settings.Log} }

// terms are those of one Get.
type terms struct {
	// timeout is for the answer. The wait for a turn under the device's limits comes on top.
	timeout time.Duration
	// until, if set, is how long a busy device is waited for.
	until  time.Time
	isPoll bool
	// waited, if set, is added the nanoseconds that are spent on waiting for a turn.
	waited *atomic.Int64
}

// get returns what the driver says is at path, as an answer that speaks for no pattern yet.
func (l *link) get(path *gnmi.Path, kind gnmi.GetRequest_DataType, t terms) (a answer, err error) {
	err = l.whileBusy(t.until, func(bool) error {
		a, err = l.getOnce(path, kind, t)
		return err
	})
	if errors.Is(err, errPanic) {
		l.cut(err)
	}
	return a, err
}

func (l *link) getOnce(path *gnmi.Path, kind gnmi.GetRequest_DataType, t terms) (answer, error) {
	h := l.d.newHint()
	h.IsPoll = t.isPoll
	h.Until = t.until
	var a answer
	s := l.d.newSorter()
	if kind != gnmi.GetRequest_STATE {
		s.spelt = map[string]tree.Key{}
	}
	switch {
	case kind == gnmi.GetRequest_CONFIG:
		// In any other answer, what is skipped may be mere state.
		a.strays = map[string]bool{}
		s.strayed = func(path string) { a.strays[path] = true }
	case l.d.settings.AppliedFromState:
		// Under any other type, a leaf is only what was configured.
		h.IsExact = true
		s.reads = configAsEffect
	}
	ctx, cancel := l.withTimeout(t, &h, fmt.Errorf("the device did not answer a Get of %s within %v", translate.PathString(path), t.timeout))
	defer cancel()
	err := l.d.call(ctx, func() error {
		notifications, err := l.d.driver.Get(hint.With(ctx, h), path, kind)
		for _, n := range notifications {
			s.updates(n, time.Now())
		}
		return err
	})
	if err != nil {
		return answer{}, err
	}
	a.holdings = s.result()
	a.twins = s.twins
	return a, nil
}

// withTimeout returns the context of a Get. Its clock stands still while the gNMI driver waits for its turn.
func (l *link) withTimeout(t terms, h *hint.Hint, cause error) (context.Context, context.CancelFunc) {
	if l.offer.Load() == nil {
		return context.WithTimeoutCause(l.ctx, t.timeout, cause)
	}
	ctx, cancel := context.WithCancelCause(l.ctx)
	timer := time.AfterFunc(t.timeout, func() { cancel(cause) })
	var since time.Time
	h.Waits = func(isWaiting bool) {
		if isWaiting {
			timer.Stop()
			since = time.Now()
			return
		}
		timer.Reset(t.timeout)
		if t.waited != nil {
			t.waited.Add(int64(time.Since(since)))
		}
	}
	return ctx, func() {
		timer.Stop()
		cancel(nil)
	}
}
