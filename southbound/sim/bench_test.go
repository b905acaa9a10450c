package sim_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/device"
	"github.com/opstate/opstate/internal/yang/models"
	"github.com/opstate/opstate/internal/yang/tree"
)

func (r rig) interfaces(n int) tree.Edit {
	entries := make([]string, n)
	for i := range entries {
		entries[i] = fmt.Sprintf(`{"name":"eth0/%d","config":{"name":"eth0/%[1]d","mtu":1500,"description":"link"}}`, i)
	}
	return r.Merge("/interfaces", `{"interface":[`+strings.Join(entries, ",")+`]}`)
}

func BenchmarkOneLeaf(b *testing.B) {
	for _, n := range []int{100, 100_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			r := start(b, models.Chassis())
			r.Push(r.interfaces(n))
			p := device.Push{Edits: []tree.Edit{r.Merge(eth01+"/config/mtu", "1000")}}
			for b.Loop() {
				p.Edits[0].Value.Num ^= 1
				if err := r.sim.Apply(b.Context(), p); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkAllInterfaces(b *testing.B) {
	for _, n := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			r := start(b, models.Chassis())
			all := r.interfaces(n)
			for b.Loop() {
				r.Push(all)
				b.StopTimer()
				r.Push(r.Remove("/interfaces"))
				b.StartTimer()
			}
		})
	}
}
