package validate_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/opstate/opstate/internal/yang/tree"
)

// network returns n interfaces, and as many references to them.
func network(b *testing.B, f fixture, n int) (interfaces, all *tree.Node) {
	var ports, references []string
	for i := range n {
		ports = append(ports, fmt.Sprintf(`{"name":"eth%d","config":{"type":"ethernetCsmacd","mtu":1500,"description":"port"}}`, i))
		references = append(references, fmt.Sprintf(`{"name":"eth%d"}`, i))
	}
	interfaces = apply(b, nil, f.merge(b, "/interfaces/interface", "["+strings.Join(ports, ",")+"]"))
	return interfaces, apply(b, interfaces, f.merge(b, "/lldp/interfaces/interface", "["+strings.Join(references, ",")+"]"))
}

// Each measure should be flat in the size, except replace, which should be linear.
func BenchmarkOpenConfig(b *testing.B) {
	f := published(b, "openconfig")
	for _, n := range []int{100, 10_000, 100_000} {
		interfaces, root := network(b, f, n)
		b.Run(fmt.Sprint("replace/", n), func(b *testing.B) {
			for b.Loop() {
				if _, err := f.NewChecker().Check(nil, interfaces, nil); err != nil {
					b.Fatal(err)
				}
			}
		})
		b.Run(fmt.Sprint("fill-all/", n), func(b *testing.B) {
			for b.Loop() {
				f.NewFiller().Fill(interfaces)
			}
		})
		leaf := apply(b, root, f.merge(b, "/interfaces/interface[name=eth7]/config/mtu", "9000"))
		entry := apply(b, root, f.merge(b, "/interfaces/interface[name=new]/config/type", `"ethernetCsmacd"`))
		b.Run(fmt.Sprint("leaf/", n), func(b *testing.B) { toAndFro(b, f, root, leaf) })
		b.Run(fmt.Sprint("entry/", n), func(b *testing.B) { toAndFro(b, f, root, entry) })
		b.Run(fmt.Sprint("fill-leaf/", n), func(b *testing.B) {
			filler := f.NewFiller()
			filler.Fill(root)
			for b.Loop() {
				root, leaf = leaf, root
				filler.Fill(root)
			}
		})
	}
}

func toAndFro(b *testing.B, f fixture, before, after *tree.Node) {
	checker := f.NewChecker()
	if _, err := checker.Check(nil, before, nil); err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		if _, err := checker.Check(before, after, nil); err != nil {
			b.Fatal(err)
		}
		before, after = after, before
	}
}

// BenchmarkTenTimesTheData reports how much longer it takes to validate 100,000 interfaces than 10,000.
// The two take turns, and each does the same work in a turn, so both meet the same share of garbage collections.
func BenchmarkTenTimesTheData(b *testing.B) {
	f := published(b, "openconfig")
	smallPorts, smallAll := network(b, f, 10_000)
	largePorts, largeAll := network(b, f, 100_000)
	timed := func(b *testing.B, root *tree.Node, times int) time.Duration {
		start := time.Now()
		for range times {
			if _, err := f.NewChecker().Check(nil, root, nil); err != nil {
				b.Fatal(err)
			}
		}
		return time.Since(start) / time.Duration(times)
	}
	for name, roots := range map[string][2]*tree.Node{"interfaces": {smallPorts, largePorts}, "with-references": {smallAll, largeAll}} {
		b.Run(name, func(b *testing.B) {
			var ratios []float64
			for b.Loop() {
				small := timed(b, roots[0], 10)
				ratios = append(ratios, float64(timed(b, roots[1], 1))/float64(small))
			}
			slices.Sort(ratios)
			b.ReportMetric(ratios[len(ratios)/2], "times")
		})
	}
}
