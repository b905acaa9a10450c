package subscribe_test

import (
	"reflect"
	"slices"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/gateway/internal/gnmi/subscribe"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

// serviceOf reaches into a gateway, whose API rightly has no way to its Service.
func serviceOf(g *gatewaytest.Gateway) *subscribe.Service {
	return (*subscribe.Service)(reflect.ValueOf(g.Gateway).Elem().FieldByName("subscriptions").UnsafePointer())
}

func TestAPanicInAHubEndsOnlyTheStreamsToBlame(t *testing.T) {
	const mtu = eth0 + "/config/mtu"
	// The first two watch the same view, by its two names.
	origins := []string{"running", "persistent", "applied"}
	for name, c := range map[string]struct {
		damage func(s *subscribe.Service, target, origin string)
		ended  []string
	}{
		"request": {(*subscribe.Service).DamageRequests, origins[:1]},
		"view":    {(*subscribe.Service).DamageView, origins[:2]},
		"hub":     {(*subscribe.Service).DamageHub, origins},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := gatewaytest.Start(t, gateway.Config{Fleet: gatewaytest.Simulators("a", "b")})
			watchMTU := func(target, origin string) *subscriber {
				s := open(t, g.Client, request(`updates_only: true prefix {target: "`+target+`"}`, origin+":"+mtu))
				s.wantSync()
				return s
			}
			for _, target := range []string{"a", "b"} {
				g.On(target).MustSet("sim:/counter-interval-ms", "0")
				g.On(target).MustSet(mtu, "1500")
			}
			streams := map[string]*subscriber{}
			for _, origin := range origins {
				streams[origin] = watchMTU("a", origin)
			}
			otherTarget := watchMTU("b", "running")

			c.damage(serviceOf(g), "a", "running")
			g.On("a").MustSet(mtu, "2000")
			for origin, s := range streams {
				if slices.Contains(c.ended, origin) {
					s.wantEnd(codes.Internal, "its log says where")
				} else {
					s.want("a@" + origin + ":" + mtu + "=2000")
				}
			}
			g.Log.Await(`msg="a subscription panicked" target=a`)

			for _, origin := range c.ended {
				streams[origin] = watchMTU("a", origin)
			}
			g.On("a").MustSet(mtu, "3000")
			for origin, s := range streams {
				s.want("a@" + origin + ":" + mtu + "=3000")
			}
			g.On("b").MustSet(mtu, "4000")
			otherTarget.want("b@running:" + mtu + "=4000")
		})
	}
}
