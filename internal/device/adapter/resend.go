package adapter

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/opstate/opstate/southbound"
)

// A resend that the device has aborted is worth making again after minResendPause. The pause doubles.
const (
	minResendPause = time.Second
	maxResendPause = 5 * time.Minute
)

// firstBisectingSets bounds the Sets that an aborted resend is divided into, until the device takes one.
// It doubles with the pause. A device that is still starting would abort them all.
const firstBisectingSets = 24

// resends paces what the gateway sends again to a device that could not take it yet. Only Apply uses it.
type resends struct {
	// wasPutOff says that a Set of this push was turned down for now.
	wasPutOff   bool
	pause       time.Duration
	isScheduled atomic.Bool
}

func mayPassLater(err error) bool {
	_, isAborted := errors.AsType[*southbound.Aborted](err)
	return isAborted || isBusy(err)
}

func (r *resends) bisectingSets() int {
	return min(firstBisectingSets*max(1, int(2*r.pause/minResendPause)), maxBisectingSets)
}

// resendDone has the core told when it is worth sending again, if a resend was put off.
func (l *link) resendDone() {
	r := &l.resends
	if !r.wasPutOff {
		if !r.isScheduled.Load() {
			r.pause = 0
		}
		return
	}
	if r.isScheduled.Swap(true) {
		return
	}
	r.pause = min(max(2*r.pause, minResendPause), maxResendPause)
	wait := l.d.jittered(r.pause)
	go func() {
		if l.sleep(l.ctx, wait) {
			r.isScheduled.Store(false)
			l.reportReady()
		}
	}()
}
