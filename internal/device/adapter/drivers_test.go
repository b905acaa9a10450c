package adapter_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/internal/device/adapter"
	"github.com/opstate/opstate/southbound"
)

// scripted is a driver of an empty device, whose methods first do what the test says.
type scripted struct{ watch, get, set func() }

func run(step func()) {
	if step != nil {
		step()
	}
}

func (s scripted) Get(context.Context, *gnmi.Path, gnmi.GetRequest_DataType) ([]*gnmi.Notification, error) {
	run(s.get)
	return nil, nil
}

func (s scripted) Set(context.Context, *gnmi.SetRequest) error {
	run(s.set)
	return nil
}

func (s scripted) Watch(ctx context.Context, _ []*gnmi.Path, o southbound.Observer) error {
	run(s.watch)
	o.Synced(southbound.Gaps{})
	<-ctx.Done()
	return ctx.Err()
}

func panicOnce() func() {
	var done atomic.Bool
	return func() {
		if !done.Swap(true) {
			panic("oops")
		}
	}
}

func TestAPanicCostsOnlyTheLink(t *testing.T) {
	for name, driver := range map[string]scripted{"Watch": {watch: panicOnce()}, "Get": {get: panicOnce()}, "Set": {set: panicOnce()}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := drive(t, driver, adapter.Settings{})
				if driver.set != nil && <-r.Begin(t.Context(), r.Merge(mtu, "1")) == nil {
					t.Error("Apply did not fail")
				}
				if h := r.Heard(); h.Up || h.Reason != "the driver panicked: oops" {
					t.Errorf("the report is %+v", h.Report)
				}
				r.awaitLink(true)
			})
		})
	}
}

func TestADriverThatIgnoresItsContextBlocksNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		defer close(release)
		r := drive(t, scripted{set: func() { <-release }}, adapter.Settings{})
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if err := <-r.Begin(ctx, r.Merge(mtu, "1")); err == nil || r.Heard().Up {
			t.Errorf("Apply returned %v", err)
		}
		r.awaitLink(true)

		r = drive(t, scripted{watch: func() { <-release }}, adapter.Settings{})
		if h := r.Heard(); h.Up || !strings.HasPrefix(h.Reason, "connecting") {
			t.Errorf("the report is %+v", h.Report)
		}
	})
}

func TestReconnectionBacksOffWithJitter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tries := make(chan time.Time, 100)
		r := drive(t, scripted{watch: func() { tries <- time.Now(); panic("down") }}, adapter.Settings{})
		last, pauses := <-tries, map[time.Duration]bool{}
		for most := 100 * time.Millisecond; len(pauses) < 12; most = min(2*most, 5*time.Second) {
			now := <-tries
			pause := now.Sub(last)
			if pause < most/2 || pause > most || pauses[pause] {
				t.Fatalf("a pause of %v, where %v is the most", pause, most)
			}
			last, pauses[pause] = now, true
		}
		if n := r.Heard().Reports; n != 1 {
			t.Errorf("one reason was reported %d times", n)
		}
	})
}
