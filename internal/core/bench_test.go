package core_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/opstate/opstate/internal/core/change"
	"github.com/opstate/opstate/internal/testing/devicetest"
	"github.com/opstate/opstate/internal/yang/tree"
)

func (r *rig) interfaces(n, mtu int) tree.Edit {
	entries := make([]string, n)
	for i := range entries {
		entries[i] = fmt.Sprintf(`{"name":"lo%d","config":{"name":"lo%d","type":"ethernetCsmacd","mtu":%d,"description":"port %d"}}`, i, i, mtu, i)
	}
	ed := devicetest.Merge(r, r.settings.Schema, "/interfaces/interface", "["+strings.Join(entries, ",")+"]")
	ed.Op = tree.Replace
	return ed
}

func (r *rig) mustSet(ed tree.Edit) {
	if out, err := r.target().Set(context.Background(), change.Request{Running: []tree.Edit{ed}}); out.Result != change.ResultOK {
		r.Fatal(out, err)
	}
}

func benchRig(b *testing.B) *rig {
	r := newRig(b, b.TempDir())
	if err := r.open("a", false); err != nil {
		b.Fatal(err)
	}
	b.ReportAllocs()
	return r
}

// BenchmarkOneLeafSet should be flat in the size of the configuration.
func BenchmarkOneLeafSet(b *testing.B) {
	for _, size := range []int{100, 10_000, 100_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			r := benchRig(b)
			r.mustSet(r.interfaces(size, 1500))
			edit := devicetest.Merge(b, r.settings.Schema, expand("lo50.mtu"), "1000")
			for b.Loop() {
				edit.Value.Num ^= 1
				r.mustSet(edit)
			}
		})
	}
}

// BenchmarkReplace should be linear, both from nothing and with every entry changed.
func BenchmarkReplace(b *testing.B) {
	for _, size := range []int{10_000, 100_000} {
		for _, fresh := range []bool{true, false} {
			b.Run(fmt.Sprintf("%d/fresh=%v", size, fresh), func(b *testing.B) {
				r := benchRig(b)
				edits := []tree.Edit{r.interfaces(size, 1500), r.interfaces(size, 1600)}
				if fresh {
					edits[1].Node = nil
				}
				for b.Loop() {
					b.StopTimer()
					r.mustSet(edits[1])
					b.StartTimer()
					r.mustSet(edits[0])
				}
			})
		}
	}
}
