package gateway

import (
	"context"
	"errors"
	"testing"

	"github.com/opstate/opstate/gateway/internal/cluster"
	"github.com/opstate/opstate/internal/device"
)

func TestAdvertisedAddress(t *testing.T) {
	for _, c := range []struct{ advertise, bound, want string }{
		{"", "127.0.0.1:57400", "127.0.0.1:57400"},
		{"node1:57400", "[::]:57400", "node1:57400"},
		{"", "[::]:57400", ""},
		{"0.0.0.0:57400", "127.0.0.1:57400", ""},
		{":57400", "127.0.0.1:57400", ""},
		{"node1", "127.0.0.1:57400", ""},
		{"node1:0", "127.0.0.1:57400", ""},
	} {
		if got, err := (Cluster{Advertise: c.advertise}).advertised(c.bound); got != c.want || (err != nil) != (c.want == "") {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}

type countingDevice struct {
	device.Device
	pushes int
}

func (d *countingDevice) Apply(context.Context, device.Push) error { d.pushes++; return nil }

func TestDeviceGetsNothingWithoutTheLease(t *testing.T) {
	counter, valid := new(countingDevice), true
	d := leased{counter, cluster.Grant{Valid: func() bool { return valid }}}
	closing, cancel := context.WithCancel(t.Context())
	cancel()
	held := d.Apply(closing, device.Push{})
	valid = false
	if lapsed := d.Apply(closing, device.Push{}); held != nil || !errors.Is(lapsed, context.Canceled) || counter.pushes != 1 {
		t.Errorf("got %v, then %v, and %d pushes", held, lapsed, counter.pushes)
	}
}
