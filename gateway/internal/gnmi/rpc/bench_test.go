package rpc_test

import (
	"fmt"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/opstate/opstate/gateway"
	"github.com/opstate/opstate/internal/testing/gatewaytest"
)

// BenchmarkGet reads all of a configuration at two sizes, to show that the cost is linear.
func BenchmarkGet(b *testing.B) {
	for _, n := range []int{5_000, 50_000} {
		body := []byte("[")
		for i := range n {
			body = fmt.Appendf(body, `{"name":"port%d","config":{"mtu":9000,"description":"to rack %[1]d"}},`, i)
		}
		g := gatewaytest.Start(b, gateway.Config{})
		g.MustSet("/interfaces/interface", string(body[:len(body)-1])+"]")
		for _, encoding := range []gnmi.Encoding{gnmi.Encoding_JSON_IETF, gnmi.Encoding_PROTO} {
			b.Run(fmt.Sprint(encoding, "/", n), func(b *testing.B) {
				for b.Loop() {
					if _, err := g.GNMI.Get(b.Context(), &gnmi.GetRequest{Type: gnmi.GetRequest_CONFIG, Encoding: encoding}); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
